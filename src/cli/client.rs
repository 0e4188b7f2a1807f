//! Requests to a running controller's API.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;
use treegate_model::InputError;
use treegate_model::config::Source;
use ureq::http::{Request, StatusCode};
use ureq::tls::{PemItem, RootCerts, TlsConfig};

use super::BadArgument;

/// A reload answers only when it has its plan.
const TIMEOUT: Duration = Duration::from_secs(600);
const READING_TIMEOUT: Duration = Duration::from_secs(30);
const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);
/// That of a state file.
const MOST_BYTES: u64 = 256 << 20;

#[derive(Clone, clap::Args)]
pub struct Credentials {
    /// The controller's token, if it has one
    #[arg(long, value_name = "FILE", requires = "controller")]
    token_file: Option<PathBuf>,
    /// For https://, the authority of the controller's certificate, in PEM format
    #[arg(long, value_name = "FILE", requires = "controller")]
    controller_ca: Option<PathBuf>,
}

/// A controller, or a leader and its standbys.
pub struct Client {
    urls: Vec<String>,
    agent: ureq::Agent,
    token: Option<String>,
}

/// An answer with any status.
pub struct Answer {
    pub url: String,
    pub status: StatusCode,
    pub body: String,
}

impl Answer {
    /// The error has the controller's words.
    pub fn successful(self) -> Result<Self> {
        if self.status.is_success() {
            return Ok(self);
        }
        let answer: Value = serde_json::from_str(&self.body).unwrap_or_default();
        bail!("{}: {}", self.url, answer["error"].as_str().unwrap_or(&self.status.to_string()))
    }
}

impl Client {
    /// Commas part the addresses.
    pub fn new(addresses: &str, credentials: &Credentials) -> Result<Self> {
        let url = |address: &str| match address.split_once("://") {
            None => Ok(format!("http://{address}")),
            Some(("https", _)) if credentials.controller_ca.is_none() => {
                Err(BadArgument(format!("{address} needs --controller-ca")))
            }
            Some(("http" | "https", _)) => Ok(address.to_owned()),
            Some(_) => Err(BadArgument(format!("{address}: the API needs http:// or https://"))),
        };
        let urls = addresses
            .split(',')
            .map(|address| url(address.trim_end_matches('/')))
            .collect::<Result<_, _>>()?;
        let mut settings =
            ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
        if let Some(path) = &credentials.controller_ca {
            settings = settings.tls_config(trusting(path)?);
        }
        let token = credentials.token_file.as_deref().map(Source::open).transpose()?;
        Ok(Self {
            urls,
            agent: settings.build().into(),
            token: token.map(|file| file.text.trim().to_owned()),
        })
    }

    /// That of the one that leads.
    pub fn health(&self) -> Result<Value> {
        self.leader().map(|(_, health)| health)
    }

    pub fn get(&self, route: &str) -> Result<Answer> {
        self.request(self.base()?, "GET", route, READING_TIMEOUT)?.successful()
    }

    pub fn post(&self, route: &str) -> Result<Answer> {
        self.request(self.base()?, "POST", route, TIMEOUT)
    }

    fn base(&self) -> Result<&str> {
        if let [only] = &self.urls[..] { Ok(only) } else { Ok(self.leader()?.0) }
    }

    fn leader(&self) -> Result<(&str, Value)> {
        let mut failure = anyhow!("no controller leads at {}", self.urls.join(" or "));
        for base in &self.urls {
            let answer = self.request(base, "GET", "/health", HEALTH_TIMEOUT).and_then(Answer::successful);
            match answer.and_then(|answer| Ok(serde_json::from_str::<Value>(&answer.body)?)) {
                Ok(health) if health["role"] == "leader" => return Ok((base, health)),
                Ok(_) => {}
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn request(&self, base: &str, method: &str, route: &str, timeout: Duration) -> Result<Answer> {
        let url = format!("{base}{route}");
        let unreachable = || format!("cannot reach the controller at {base}");
        let mut request = Request::builder().method(method).uri(&url);
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = self
            .agent
            .configure_request(request.body("").with_context(unreachable)?)
            .timeout_global(Some(timeout));
        let mut response = self.agent.run(request.build()).with_context(unreachable)?;
        let body =
            response.body_mut().with_config().limit(MOST_BYTES).read_to_string().with_context(unreachable)?;
        match response.status() {
            StatusCode::UNAUTHORIZED if self.token.is_some() => {
                bail!("the controller at {base} does not take this token")
            }
            StatusCode::UNAUTHORIZED => {
                bail!("the controller at {base} needs its token; give that with --token-file")
            }
            status => Ok(Answer { url, status, body }),
        }
    }
}

fn trusting(authority: &Path) -> Result<TlsConfig, InputError> {
    let pem = Source::read_bytes(authority)?;
    let certificates = Vec::from_iter(ureq::tls::parse_pem(&pem).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    }));
    if certificates.is_empty() {
        return Err(InputError::new(authority, "it has no certificate in PEM format"));
    }
    let provider = treegate_grpc::crypto_provider();
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::from(certificates))
        .build())
}
