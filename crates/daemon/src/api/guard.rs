//! Who may use the API.
//!
//! Without a token it trusts the machine, but not a web page that someone there has open. Such a page
//! shows itself by `Origin` or `Sec-Fetch-Site`, or after DNS rebinding by a `Host` that is not ours.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};

use super::Failure;

/// Digests are compared, so the time that takes says nothing about the token.
#[derive(Clone, Copy, PartialEq)]
pub struct Token([u8; 32]);

impl Token {
    pub fn new(text: &str) -> Self {
        Self(Sha256::digest(text.trim()).into())
    }
}

/// Those that the API lets in.
#[derive(Clone, Copy)]
pub struct Tokens {
    pub full: Token,
    pub read_only: Option<Token>,
}

pub async fn guard(State(tokens): State<Option<Tokens>>, request: Request, next: Next) -> Response {
    let mut response = match check(tokens, request.method(), request.headers()) {
        Ok(()) => next.run(request).await,
        Err(failure) => failure.into_response(),
    };
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

fn check(tokens: Option<Tokens>, method: &Method, headers: &HeaderMap) -> Result<(), Failure> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text("host").unwrap_or_default();
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, origin)| origin == host);
    if !text("origin").is_none_or(is_own)
        || !matches!(text("sec-fetch-site"), None | Some("none" | "same-origin"))
    {
        return Err(Failure::new(StatusCode::FORBIDDEN, "requests from other sites are refused"));
    }
    let offered = text("authorization").and_then(|value| value.split_once(' '));
    let offered =
        offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, text)| Token::new(text));
    match tokens {
        Some(tokens) if offered == Some(tokens.full) => Ok(()),
        Some(tokens) if offered.is_some() && offered == tokens.read_only => match *method {
            Method::GET | Method::HEAD => Ok(()),
            _ => Err(Failure::new(StatusCode::FORBIDDEN, "this token may only read")),
        },
        Some(_) => {
            Err(Failure::new(StatusCode::UNAUTHORIZED, "this needs the header `Authorization: Bearer TOKEN`"))
        }
        None if !is_loopback(host) => Err(Failure::new(
            StatusCode::FORBIDDEN,
            "without a token, the host must be localhost or a loopback address",
        )),
        None => Ok(()),
    }
}

fn is_loopback(host: &str) -> bool {
    host.parse().is_ok_and(|authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}
