//! Marks the answers of a controller that does not lead. It knows only what it had when it started or last led.

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::Response;
use serde_json::Value;
use treegate_controller::Controller;

use super::{EventLoop, Reply, stopping};

const HEADER: &str = "treegate-stale";
const COMMENT: &str = "# stale: this controller does not lead; see /health\n";

/// The role is asked for first. So an answer from the moment of a takeover may be marked needlessly, but none
/// from before it goes unmarked.
pub async fn mark(event_loop: State<EventLoop>, request: Request, next: Next) -> Reply<Response> {
    let is_reading = matches!(*request.method(), Method::GET | Method::HEAD);
    if !is_reading || event_loop.inspect(Controller::leads).await? {
        return Ok(next.run(request).await);
    }
    let (mut parts, body) = next.run(request).await.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.map_err(|_| stopping())?;
    let is_json = parts.headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    // A large report would hold up the event loop, which shares this thread.
    let marked = tokio::task::spawn_blocking(move || match serde_json::from_slice(&body) {
        Ok(json) if is_json => marked(json).to_string().into_bytes(),
        _ => [COMMENT.as_bytes(), &body].concat(),
    });
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.insert(HEADER, HeaderValue::from_static("true"));
    Ok(Response::from_parts(parts, Body::from(marked.await.map_err(|_| stopping())?)))
}

fn marked(json: Value) -> Value {
    match json {
        Value::Array(items) => items.into_iter().map(marked).collect(),
        Value::Object(mut fields) => {
            fields.insert("stale".to_owned(), true.into());
            fields.into()
        }
        other => other,
    }
}
