//! An etcd cluster's address, and calls to whichever of its servers answers.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::time::Instant;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::MetadataValue;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};
use tonic_prost::ProstCodec;
use treegate_model::network::Tls;

/// After this long without an answer, the next server is asked too.
const PATIENCE: Duration = Duration::from_millis(200);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(25);
/// A connection that is silent for two of these is opened anew.
const KEEPALIVE: Duration = Duration::from_secs(5);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const MOST_ANSWER_BYTES: usize = 1 << 30;
const FORM: &str =
    "expected etcd://HOST:PORT,HOST:PORT/NAME, and for TLS ?ca=FILE&cert=FILE&key=FILE after it";

/// As `--state` names it.
#[derive(Clone, Debug)]
pub struct Cluster {
    servers: Vec<String>,
    /// All keys begin with it.
    pub name: String,
    tls: Option<Tls>,
}

impl FromStr for Cluster {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let rest = text.strip_prefix("etcd://").ok_or(FORM)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, name) = rest.split_once('/').unwrap_or((rest, "treegate"));
        let servers = Vec::from_iter(servers.split(',').map(str::to_owned));
        let has_port = |server: &String| {
            server
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        if name.trim_matches('/').is_empty() || !servers.iter().all(has_port) {
            return Err(FORM);
        }
        let [mut ca, mut cert, mut key] = [None, None, None];
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("ca", path)) => ca = Some(PathBuf::from(path)),
                Some(("cert", path)) => cert = Some(PathBuf::from(path)),
                Some(("key", path)) => key = Some(PathBuf::from(path)),
                _ => return Err(FORM),
            }
        }
        if cert.is_some() != key.is_some() || cert.is_some() && ca.is_none() {
            return Err(FORM);
        }
        let tls = ca.map(|ca| Tls { ca, identity: cert.zip(key), server_name: None });
        Ok(Self { servers, name: name.trim_matches('/').to_owned(), tls })
    }
}

impl std::fmt::Display for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "etcd://{}/{}", self.servers.join(","), self.name)
    }
}

/// Why a call has failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It has had no effect.
    #[error("etcd refuses: {0}")]
    Refused(String),
    #[error("etcd does not answer: {0}")]
    Unanswered(String),
}

/// A connection to each server.
pub struct Client {
    channels: Vec<Channel>,
    /// The one that has answered last.
    preferred: AtomicUsize,
}

impl Client {
    /// To be called inside a runtime. It connects at the first call.
    pub fn new(cluster: &Cluster) -> Result<Self, String> {
        let tls = cluster
            .tls
            .as_ref()
            .map(treegate_grpc::tls_config)
            .transpose()
            .map_err(|error| error.to_string())?;
        let channel = |server: &String| {
            let scheme = if tls.is_some() { "https" } else { "http" };
            let mut endpoint = Endpoint::from_shared(format!("{scheme}://{server}"))?;
            if let Some(tls) = &tls {
                endpoint = endpoint.tls_config(tls.clone())?;
            }
            let endpoint = endpoint
                .connect_timeout(CONNECT_TIMEOUT)
                .http2_keep_alive_interval(KEEPALIVE)
                .keep_alive_timeout(KEEPALIVE);
            Ok::<_, tonic::transport::Error>(endpoint.connect_lazy())
        };
        let channels = cluster
            .servers
            .iter()
            .map(|server| channel(server).map_err(|error| format!("{server}: {error}")));
        Ok(Self { channels: channels.collect::<Result<_, _>>()?, preferred: AtomicUsize::new(0) })
    }

    /// A server that is cut off, and a proposal that an election has lost, give no answer for seconds. So the call is
    /// repeated meanwhile, and must do no harm if it takes effect twice.
    pub async fn call<Q, A>(&self, method: &'static str, request: Q, limit: Duration) -> Result<A, Error>
    where
        Q: prost::Message + Clone + 'static,
        A: prost::Message + Default + 'static,
    {
        let deadline = Instant::now() + limit;
        let mut attempts = FuturesUnordered::new();
        let mut servers = (0..self.channels.len()).cycle().skip(self.preferred.load(Relaxed));
        let mut next_attempt = Instant::now();
        let mut begun = 0;
        let mut cause = format!("nothing within {limit:?}");
        loop {
            tokio::select! {
                Some((server, answer)) = attempts.next() => match answer {
                    Ok(answer) => {
                        self.preferred.store(server, Relaxed);
                        return Ok(answer);
                    }
                    Err(status) if is_final(&status) && begun == 1 => return Err(Error::Refused(treegate_grpc::describe(&status))),
                    Err(status) => {
                        cause = treegate_grpc::describe(&status);
                        next_attempt = next_attempt.min(Instant::now() + PAUSE_AFTER_ERROR);
                    }
                },
                () = tokio::time::sleep_until(next_attempt) => {
                    let server = servers.next().unwrap_or_default();
                    let attempt = attempt(self.channels[server].clone(), method, request.clone());
                    attempts.push(async move { (server, attempt.await) });
                    begun += 1;
                    next_attempt = Instant::now() + PATIENCE;
                }
                () = tokio::time::sleep_until(deadline) => return Err(Error::Unanswered(cause)),
            }
        }
    }
}

/// Whether every server would say the same, as when the database is full.
fn is_final(status: &Status) -> bool {
    use Code::*;
    matches!(
        status.code(),
        InvalidArgument | NotFound | PermissionDenied | ResourceExhausted | Unauthenticated
    )
}

async fn attempt<Q, A>(channel: Channel, method: &'static str, message: Q) -> Result<A, Status>
where
    Q: prost::Message + 'static,
    A: prost::Message + Default + 'static,
{
    let mut grpc = tonic::client::Grpc::new(channel).max_decoding_message_size(MOST_ANSWER_BYTES);
    grpc.ready().await.map_err(|error| Status::from_error(error.into()))?;
    let mut request = tonic::Request::new(message);
    // With this, a server that has no leader refuses at once.
    request.metadata_mut().insert("hasleader", MetadataValue::from_static("true"));
    Ok(grpc.unary(request, PathAndQuery::from_static(method), ProstCodec::default()).await?.into_inner())
}
