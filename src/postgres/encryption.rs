//! How a connection is protected. What was asked for and cannot be done is refused, so that none is ever less protected.

use rustls::{
    ClientConfig, SupportedProtocolVersion,
    version::{TLS12, TLS13},
};
use tokio_postgres::config::SslMode;

use super::parameters::{Origin, Parameters};
use crate::tls::{Check, client_config};

/// The parameters that are read here, or have no effect without GSSAPI, compression or an encrypted key.
pub(super) const PARAMETERS: [&str; 18] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "sslcertmode",
    "sslsni",
    "sslcrl",
    "sslcrldir",
    "ssl_min_protocol_version",
    "ssl_max_protocol_version",
    "gssencmode",
    "require_auth",
    "requirepeer",
    "sslcompression",
    "sslpassword",
    "krbsrvname",
    "gsslib",
    "gssdelegation",
];
const VERSIONS: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/// An `authority` makes TLS required.
pub(super) fn read(parameters: &Parameters, authority: Option<&[u8]>) -> Result<(SslMode, ClientConfig), String> {
    let (mode, check) = mode(parameters, authority.is_some())?;
    refuse_unsupported(parameters, check)?;
    if mode == SslMode::Disable {
        return Ok((mode, client_config(check, None, None, rustls::ALL_VERSIONS)?));
    }

    let file = |key: &str| {
        let path = parameters.get(key).filter(|&path| path != "system");
        path.map(|path| std::fs::read(path).map_err(|error| format!("{key}={path}: {error}"))).transpose()
    };
    let authority = match authority {
        Some(pem) => Some(pem.to_vec()),
        None if check == Check::Nothing => None,
        None => file("sslrootcert")?,
    };
    let mut identity = None;
    if parameters.get("sslcertmode") != Some("disable")
        && let Some(certificate) = file("sslcert")?
    {
        identity = Some((certificate, file("sslkey")?.ok_or("sslcert needs sslkey")?));
    }
    let mut config = client_config(check, authority.as_deref(), identity.as_ref(), &versions(parameters)?)?;
    config.enable_sni = parameters.get("sslsni").is_none_or(|value| value.starts_with('1'));
    Ok((mode, config))
}

fn mode(parameters: &Parameters, has_authority: bool) -> Result<(SslMode, Check), String> {
    let has_system_roots = parameters.get("sslrootcert") == Some("system");
    let has_own_roots = has_authority || (parameters.get("sslrootcert").is_some() && !has_system_roots);
    // Whoever names an authority for this very connection means it to be checked.
    let names_roots = has_authority || has_system_roots || parameters.origin("sslrootcert") == Some(Origin::Given);
    match parameters.get("sslmode").unwrap_or("prefer") {
        "disable" if !has_authority && !has_system_roots => Ok((SslMode::Disable, Check::Nothing)),
        "allow" | "prefer" if !names_roots => Ok((SslMode::Prefer, Check::Nothing)),
        // Anyone can have a certificate that the system's roots have signed, so with those the name counts too.
        "verify-ca" if has_own_roots => Ok((SslMode::Require, Check::Chain)),
        "disable" | "allow" | "prefer" | "require" | "verify-ca" | "verify-full" => {
            Ok((SslMode::Require, Check::ChainAndName))
        }
        _ => Err("sslmode is none of disable, allow, prefer, require, verify-ca and verify-full".into()),
    }
}

fn refuse_unsupported(parameters: &Parameters, check: Check) -> Result<(), String> {
    let refuse = |key: &str, reason: &str| Err(format!("{} {reason}", parameters.describe(key)));
    if !matches!(parameters.get("gssencmode"), None | Some("disable" | "prefer")) {
        return refuse("gssencmode", "must be disable or prefer: labeld has no GSSAPI, but sslmode=require encrypts");
    }
    if !matches!(parameters.get("sslcertmode"), None | Some("disable" | "allow")) {
        return refuse("sslcertmode", "must be disable or allow");
    }
    for key in ["require_auth", "requirepeer"] {
        if parameters.get(key).is_some() {
            return refuse(key, "asks for a check that labeld cannot make");
        }
    }
    for key in ["sslcrl", "sslcrldir"] {
        if check != Check::Nothing && parameters.get(key).is_some() {
            return refuse(key, "names revoked certificates, which labeld cannot check");
        }
    }
    Ok(())
}

fn versions(parameters: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let bound = |key: &str, usual: &str| {
        let wanted = parameters.get(key).unwrap_or(usual);
        let number = VERSIONS.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        number.ok_or_else(|| format!("{} is none of {}", parameters.describe(key), VERSIONS.join(", ")))
    };
    let allowed = bound("ssl_min_protocol_version", "TLSv1.2")?..=bound("ssl_max_protocol_version", "TLSv1.3")?;
    let spoken = [(2, &TLS12), (3, &TLS13)].into_iter().filter(|(number, _)| allowed.contains(number));
    let versions: Vec<_> = spoken.map(|(_, version)| version).collect();
    if versions.is_empty() {
        return Err("ssl_min_protocol_version and ssl_max_protocol_version allow neither TLSv1.2 nor TLSv1.3".into());
    }
    Ok(versions)
}
