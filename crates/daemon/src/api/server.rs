//! The API's connections: how many, for how long, and their TLS.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
pub use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use treegate_model::InputError;

/// Far below the usual limit of 1,024 open files, which the switches and the state need too.
const MOST_CONNECTIONS: usize = 256;
/// For a handshake, and for the next request's headers.
const IDLE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);

/// A client's connection.
struct Connection {
    task: JoinHandle<()>,
    /// How many of its requests are being answered.
    requests: Arc<AtomicUsize>,
}

pub fn tls(cert: &Path, key: &Path) -> Result<TlsAcceptor, InputError> {
    let chain = CertificateDer::pem_file_iter(cert).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain =
        chain.map_err(|error| InputError::new(cert, format!("no certificate in PEM format: {error}")))?;
    let secret = PrivateKeyDer::from_pem_file(key)
        .map_err(|error| InputError::new(key, format!("no key in PEM format: {error}")))?;
    let config = ServerConfig::builder_with_provider(treegate_grpc::crypto_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|error| InputError::new(cert, format!("it does not go with {}: {error}", key.display())))?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

/// A connection beyond the limit replaces the oldest idle one, so that idle ones never keep `/health` from answering.
pub async fn serve(listener: TcpListener, router: Router, tls: Option<TlsAcceptor>) {
    let mut connections: Vec<Connection> = Vec::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        connections.retain(|connection| !connection.task.is_finished());
        if connections.len() >= MOST_CONNECTIONS {
            let idle = connections.iter().position(|connection| connection.requests.load(Relaxed) == 0);
            let oldest = connections.remove(idle.unwrap_or(0));
            oldest.task.abort();
            _ = oldest.task.await;
        }
        let requests = Arc::<AtomicUsize>::default();
        let conversation = converse(socket, tls.clone(), router.clone(), requests.clone());
        connections.push(Connection { task: tokio::spawn(async { _ = conversation.await }), requests });
    }
}

async fn converse(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    router: Router,
    requests: Arc<AtomicUsize>,
) -> io::Result<()> {
    socket.set_nodelay(true)?;
    match tls {
        Some(tls) => answer(tokio::time::timeout(IDLE, tls.accept(socket)).await??, router, requests).await,
        None => answer(socket, router, requests).await,
    }
}

async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    router: Router,
    requests: Arc<AtomicUsize>,
) -> io::Result<()> {
    let routes = TowerToHyperService::new(router);
    let counting = service_fn(move |request| {
        requests.fetch_add(1, Relaxed);
        let (response, requests) = (routes.call(request), requests.clone());
        async move {
            let response = response.await;
            requests.fetch_sub(1, Relaxed);
            response
        }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    http.serve_connection(TokioIo::new(stream), counting).await.map_err(io::Error::other)
}
