//! The flags of a gRPC server's TLS.

use std::net::SocketAddr;
use std::path::PathBuf;

use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use treegate_grpc::read_pem;

use super::BadArgument;

#[derive(clap::Args)]
pub struct ServerTls {
    /// Serve TLS with this certificate, in PEM format
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Let in only clients with a certificate from this authority
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_ca: Option<PathBuf>,
}

impl ServerTls {
    /// Any but a loopback address needs mutual TLS.
    pub fn for_address(&self, address: SocketAddr) -> Result<Option<ServerTlsConfig>, BadArgument> {
        if !address.ip().is_loopback() && self.tls_ca.is_none() {
            return Err(BadArgument(format!(
                "{} is not a loopback address, so it needs --tls-ca",
                address.ip()
            )));
        }
        let read = |path: &PathBuf| read_pem(path).map_err(|error| BadArgument(error.to_string()));
        let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        let config = ServerTlsConfig::new().identity(Identity::from_pem(read(cert)?, read(key)?));
        let authority = self.tls_ca.as_ref().map(read).transpose()?.map(Certificate::from_pem);
        Ok(Some(authority.into_iter().fold(config, ServerTlsConfig::client_ca_root)))
    }
}
