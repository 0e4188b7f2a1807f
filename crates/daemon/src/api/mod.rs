//! The HTTP API. `openapi.yaml` describes it.

mod guard;
mod openapi;
mod reload;
pub mod server;
mod stale;

use std::sync::Arc;
use std::time::Instant;

use axum::extract::rejection::{JsonRejection, PathRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router, middleware};
pub use guard::{Token, Tokens};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use treegate_controller::{Controller, Refusal, Request, View};
use treegate_export::report;
use treegate_model::config::{Intent, Kind};

use crate::signals::ConfigFile;
use crate::{Message, latency};

const MOST_BODY_BYTES: usize = 1 << 20;
const UNANSWERED: &str = "the controller is stopping, and may or may not have stored the request";

/// What a route answers.
type Reply<T = Json<Value>> = Result<T, Failure>;

/// How a route asks the event loop.
#[derive(Clone)]
struct EventLoop(mpsc::UnboundedSender<Message>);

pub fn router(
    sender: mpsc::UnboundedSender<Message>,
    tokens: Option<Tokens>,
    file: Option<Arc<ConfigFile>>,
) -> Router {
    let text = |kind: &'static str, look: fn(&Controller) -> String| {
        get(async move |event_loop: State<EventLoop>| {
            event_loop.inspect(look).await.map(|text| typed(kind, text))
        })
    };
    Router::new()
        .route("/v1/topology", json(Controller::topology))
        .route("/v1/topology.yaml", text("application/yaml", Controller::topology_file))
        .route("/v1/switches", json(Controller::switches))
        .route("/v1/switches/{name}/tables", get(tables))
        .route("/v1/plan", get(plan))
        .route("/v1/problems", json(Controller::problems))
        .route("/v1/traffic", json(Controller::traffic))
        .route("/v1/policing", json(Controller::policing))
        .route("/v1/protection", json(Controller::protection))
        .route(
            "/v1/report",
            get(async |event_loop: State<EventLoop>| event_loop.view(|view| Json(view.report())).await),
        )
        .route(
            "/v1/report/studies",
            get(async |event_loop: State<EventLoop>| event_loop.view(|view| Json(view.studies())).await),
        )
        .route(
            "/v1/regrouping",
            get(async |event_loop: State<EventLoop>| {
                event_loop.view(|view| Json(json!(view.regrouping()))).await
            }),
        )
        .merge(intents("/v1/groups", Kind::Group))
        .merge(intents("/v1/streams", Kind::Stream))
        // The routes above tell of the network, and those below of this controller.
        .route_layer(middleware::from_fn_with_state(EventLoop(sender.clone()), stale::mark))
        .route("/openapi.json", get(async || Json(openapi::document())))
        .route("/health", json(Controller::health))
        .route("/metrics", text("text/plain; version=0.0.4; charset=utf-8", metrics))
        .merge(reload::routes(file))
        .route("/v1/state", get(state))
        .route("/v1/events", get(events))
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such route; see /openapi.json"))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes other methods")
        })
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::from_fn_with_state(tokens, guard::guard))
        // The page holds no data. It asks for the token, and then for the data.
        .route("/", get(async || ([(header::X_FRAME_OPTIONS, "DENY")], Html(report::page(None)))))
        .with_state(EventLoop(sender))
}

fn intents(route: &str, kind: Kind) -> Router<EventLoop> {
    let list =
        async move |event_loop: State<EventLoop>| event_loop.view(move |view| view.all(kind)).await.map(Json);
    let add =
        async move |event_loop: State<EventLoop>, body: Result<Json<Value>, JsonRejection>| -> Reply<_> {
            let intent = Intent::new(kind, body?.0).map_err(|error| Refusal::Invalid(error.brief()))?;
            Ok((StatusCode::CREATED, Json(event_loop.request(Request::Add(intent.into())).await?)))
        };
    let show = async move |event_loop: State<EventLoop>,
                           name: Result<Path<String>, PathRejection>|
                -> Reply {
        let Path(name) = name?;
        Ok(Json(
            event_loop.view(move |view| view.one(kind, &name).ok_or(Refusal::NotFound(kind, name))).await??,
        ))
    };
    let remove =
        async move |event_loop: State<EventLoop>, name: Result<Path<String>, PathRejection>| -> Reply<_> {
            event_loop.request(Request::Remove(kind, name?.0)).await.map(|_| StatusCode::NO_CONTENT)
        };
    Router::new()
        .route(route, get(list).post(add))
        .route(&format!("{route}/{{name}}"), get(show).delete(remove))
}

fn metrics(controller: &Controller) -> String {
    controller.metrics() + &latency::text()
}

/// A route that answers with what `look` finds in the controller.
fn json<T: Serialize + Send + 'static>(look: fn(&Controller) -> T) -> MethodRouter<EventLoop> {
    get(async move |event_loop: State<EventLoop>| {
        event_loop.inspect(look).await.map(|view| Json(json!(view)))
    })
}

async fn tables(event_loop: State<EventLoop>, name: Result<Path<String>, PathRejection>) -> Reply<String> {
    let Path(name) = name?;
    let unknown = Failure::new(StatusCode::NOT_FOUND, format!("there is no switch named `{name}`"));
    event_loop.inspect(move |controller| controller.tables(&name)).await?.ok_or(unknown)
}

async fn plan(event_loop: State<EventLoop>) -> Reply<Response> {
    Ok(typed("application/json", event_loop.view(|view| view.plan()).await?))
}

async fn state(event_loop: State<EventLoop>) -> Reply<Response> {
    let snapshot = event_loop.inspect(Controller::state).await??;
    let text = tokio::task::spawn_blocking(|| snapshot.into_json()).await.map_err(|_| stopping())?;
    Ok(typed("application/json", text))
}

/// The query that selects events: those after an id, and of one kind.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    #[serde(default)]
    after: u64,
    kind: Option<String>,
}

async fn events(
    event_loop: State<EventLoop>,
    query: Result<Query<Selection>, QueryRejection>,
) -> Reply<Response> {
    let Query(Selection { after, kind }) = query?;
    Ok(Json(event_loop.inspect(move |controller| controller.events(after, kind.as_deref())).await?)
        .into_response())
}

fn typed(kind: &'static str, text: String) -> Response {
    ([(header::CONTENT_TYPE, kind)], text).into_response()
}

impl EventLoop {
    async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Controller) -> T + Send + 'static,
    ) -> Reply<T> {
        let (sender, answer) = oneshot::channel();
        _ = self.0.send(Message::Inspect(Box::new(move |controller| _ = sender.send(look(controller)))));
        answer.await.map_err(|_| stopping())
    }

    async fn view<T: Send + 'static>(&self, read: impl FnOnce(View) -> T + Send + 'static) -> Reply<T> {
        let view = self.inspect(Controller::view).await?;
        tokio::task::spawn_blocking(|| read(view)).await.map_err(|_| stopping())
    }

    async fn request(&self, request: Request) -> Reply<Value> {
        let (sender, answer) = oneshot::channel();
        let kind = request.subject().0.to_string();
        let start = Instant::now();
        _ = self.0.send(Message::Request(request, sender));
        let answer = answer.await.map_err(|_| Refusal::Unavailable(UNANSWERED))?;
        latency::REQUEST.observe(&kind, start.elapsed());
        Ok(answer?)
    }
}

fn stopping() -> Failure {
    Refusal::Unavailable("the controller is stopping").into()
}

/// Every error is `{"error": "..."}`. A reload that would lose something also has its `difference`.
struct Failure(StatusCode, Value);

impl Failure {
    fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self(status, json!({"error": message.into()}))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::Invalid(_) => StatusCode::BAD_REQUEST,
            Refusal::Conflict(_) | Refusal::WouldLose(..) => StatusCode::CONFLICT,
            Refusal::NotFound(..) | Refusal::NotKept(_) => StatusCode::NOT_FOUND,
            Refusal::Unavailable(_) | Refusal::NotStored(_) | Refusal::MaybeStored(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        let mut failure = Self::new(status, refusal.to_string());
        if let Refusal::WouldLose(_, difference) = refusal {
            failure.1["difference"] = json!(difference);
        }
        failure
    }
}

macro_rules! from_rejections {
    ($($rejection:ty),*) => {
        $(impl From<$rejection> for Failure {
            fn from(rejection: $rejection) -> Self {
                Self::new(rejection.status(), rejection.body_text())
            }
        })*
    };
}

from_rejections!(JsonRejection, PathRejection, QueryRejection);
