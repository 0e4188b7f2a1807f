//! Certificates for TLS.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::Folder;

/// Writes an authority's certificate, and signed ones for a switch, a controller and 127.0.0.1.
pub fn write_certificates(folder: &Folder, prefix: &str) {
    let params = |name: &str| {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params
    };
    let mut authority = params("authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    folder.write(&format!("{prefix}ca.pem"), issuer.pem());
    for name in ["switch", "controller", "127.0.0.1"] {
        let key = KeyPair::generate().unwrap();
        folder.write(&format!("{prefix}{name}.pem"), params(name).signed_by(&key, &issuer).unwrap().pem());
        folder.write(&format!("{prefix}{name}.key"), key.serialize_pem());
    }
}
