//! The routes that change the config: a reload, and putting a kept plan back.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use tokio::sync::oneshot;
use treegate_controller::{Controller, NewConfig, Refusal, ReloadOptions};

use super::{EventLoop, Reply, json, stopping, typed};
use crate::Message;
use crate::signals::ConfigFile;

type Options = Result<Query<ReloadOptions>, QueryRejection>;
type Id = Result<Path<u64>, PathRejection>;

pub fn routes(file: Option<Arc<ConfigFile>>) -> Router<EventLoop> {
    let reload = async move |event_loop: State<EventLoop>, options: Options| -> Reply {
        let Query(options) = options?;
        let file = file.clone().ok_or(Refusal::Conflict("this controller has no config file".to_owned()))?;
        let config = tokio::task::spawn_blocking(move || file.load()).await.map_err(|_| stopping())?;
        let config = config.map_err(|error| Refusal::Invalid(error.to_string()))?;
        event_loop.reload(NewConfig::File(Box::new(config)), options).await
    };
    Router::new()
        .route("/v1/reload", post(reload))
        .route("/v1/plans", json(Controller::kept_plans))
        .route("/v1/plans/{id}", get(kept_plan))
        .route("/v1/plans/{id}/restore", post(restore))
}

async fn kept_plan(event_loop: State<EventLoop>, id: Id) -> Reply<Response> {
    let Path(id) = id?;
    let plan =
        event_loop.inspect(move |controller| controller.kept_plan(id)).await?.ok_or(Refusal::NotKept(id))?;
    Ok(typed("application/json", treegate_plan::json::to_string(&plan)))
}

async fn restore(event_loop: State<EventLoop>, id: Id, options: Options) -> Reply {
    event_loop.reload(NewConfig::Kept(id?.0), options?.0).await
}

impl EventLoop {
    async fn reload(&self, config: NewConfig, options: ReloadOptions) -> Reply {
        let (sender, answer) = oneshot::channel();
        _ = self.0.send(Message::Reload(config, options, sender));
        Ok(Json(answer.await.map_err(|_| stopping())??))
    }
}
