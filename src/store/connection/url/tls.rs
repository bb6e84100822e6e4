//! The parameters of TLS, with the meaning that psql gives them.

use base64::{Engine, engine::general_purpose::STANDARD};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::parameters::Parameters;

pub struct Tls {
    mode: PgSslMode,
    /// In PEM form.
    authorities: Option<Vec<u8>>,
    certificate: Option<String>,
    key: Option<String>,
}

impl Tls {
    pub fn read(parameters: &Parameters) -> Result<Self, String> {
        let mode = mode(parameters)?;
        let file = |name| match parameters.get(name).filter(|_| !matches!(mode, PgSslMode::Disable)) {
            Some(path) if !is_pem(path) => match std::fs::File::open(path) {
                Ok(_) => Ok(Some(path.to_owned())),
                Err(cause) => Err(format!("cannot read the file that {name} names: {cause}")),
            },
            other => Ok(other.map(str::to_owned)),
        };
        let verifies = matches!(mode, PgSslMode::VerifyCa | PgSslMode::VerifyFull);
        let authorities = match parameters.get("sslrootcert") {
            _ if !verifies => None,
            Some("system") => Some(system_authorities()?),
            Some(pem) if is_pem(pem) => Some(pem.into()),
            Some(path) => Some(
                std::fs::read(path).map_err(|cause| format!("cannot read the file that sslrootcert names: {cause}"))?,
            ),
            None => std::env::home_dir().and_then(|home| std::fs::read(home.join(".postgresql/root.crt")).ok()),
        };
        if authorities.as_ref().is_some_and(|pem| !String::from_utf8_lossy(pem).contains("-----BEGIN CERTIFICATE")) {
            return Err(
                "sslrootcert holds no certificate in PEM form; convert it: openssl x509 -inform der -in FILE".into()
            );
        }
        Ok(Self { mode, authorities, certificate: file("sslcert")?, key: file("sslkey")? })
    }

    pub fn apply(&self, mut options: PgConnectOptions) -> PgConnectOptions {
        if let Some(pem) = &self.authorities {
            options = options.ssl_root_cert_from_pem(pem.clone());
        }
        options = match &self.certificate {
            Some(pem) if is_pem(pem) => options.ssl_client_cert_from_pem(pem),
            Some(path) => options.ssl_client_cert(path),
            None => options,
        };
        options = match &self.key {
            Some(pem) if is_pem(pem) => options.ssl_client_key_from_pem(pem),
            Some(path) => options.ssl_client_key(path),
            None => options,
        };
        options.ssl_mode(self.mode)
    }
}

/// A variable may hold the text itself in place of a path.
fn is_pem(text: &str) -> bool {
    text.trim_start().starts_with("-----BEGIN")
}

fn mode(parameters: &Parameters) -> Result<PgSslMode, String> {
    use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};
    let named = parameters.get("sslmode").map(str::parse).transpose();
    let named = named.map_err(|_| "sslmode must be disable, allow, prefer, require, verify-ca or verify-full")?;
    let demanded = match parameters.get("ssl").map(str::to_lowercase).as_deref() {
        Some("true" | "1" | "on" | "yes" | "require") => true,
        Some("false" | "0" | "off" | "no") | None => false,
        Some(_) => return Err("ssl must be true or false; sslmode has the finer choices".into()),
    };
    let authority = parameters.get("sslrootcert");
    let mode = match (named, authority) {
        (None | Some(VerifyFull), Some("system")) => VerifyFull,
        (Some(_), Some("system")) => {
            return Err("sslrootcert=system needs sslmode=verify-full, since anyone can get such a certificate".into());
        }
        (Some(Disable | Allow | Prefer) | None, _) if demanded => Require,
        (None, _) if parameters.given("sslrootcert").is_some() => Require,
        // The driver would never try TLS for `allow`.
        (None | Some(Allow), _) => Prefer,
        (Some(named), _) => named,
    };
    Ok(if matches!(mode, Require) && authority.is_some() { VerifyCa } else { mode })
}

fn system_authorities() -> Result<Vec<u8>, String> {
    let found = rustls_native_certs::load_native_certs().certs;
    if found.is_empty() {
        return Err("sslrootcert=system, but this system has no certificates; install ca-certificates".into());
    }
    let pem = |der| format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", STANDARD.encode(der));
    Ok(found.iter().map(pem).collect::<String>().into_bytes())
}
