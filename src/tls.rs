//! TLS to a server whose certificate is not of the kind that browsers take.
//!
//! PostgreSQL's manual makes certificates that are self-signed, or of X.509 version 1, or have their name only in the
//! subject. libpq takes all of them, and rustls by itself none.

use std::sync::Arc;

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    SupportedProtocolVersion,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, SignatureVerificationAlgorithm, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use x509_cert::{
    Certificate, Version,
    der::{Decode, Encode, EncodeValue, oid::ObjectIdentifier},
    ext::pkix::SubjectAltName,
    spki::AlgorithmIdentifierOwned,
};

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");

/// A certificate chain and its key, as PEM.
pub(crate) type Identity = (Vec<u8>, Vec<u8>);

/// How much of a server's certificate is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Check {
    /// For TLS that is only preferred: whoever could forge a certificate could as well refuse TLS.
    Nothing,
    /// That an authority has signed it, or that it is itself among the authorities.
    Chain,
    /// That, and that it is for the host.
    ChainAndName,
}

#[allow(deprecated, reason = "tonic is built with this provider too, and one is enough")]
pub(crate) fn crypto_provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// Without `authorities`, which are PEM, a certificate is checked against the system's roots.
pub(crate) fn client_config(
    check: Check,
    authorities: Option<&[u8]>,
    identity: Option<&Identity>,
    versions: &[&'static SupportedProtocolVersion],
) -> Result<ClientConfig, String> {
    let given: Vec<_> = authorities.iter().flat_map(|pem| CertificateDer::pem_slice_iter(pem)).flatten().collect();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match (check, authorities) {
        (Check::Nothing, _) | (_, Some(_)) => given.clone(),
        (_, None) => rustls_native_certs::load_native_certs().certs,
    });
    let provider = crypto_provider();
    let verifier = Verifier { check, given, roots, algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(versions);
    let builder =
        builder.map_err(|error| error.to_string())?.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let Some((chain, key)) = identity else { return Ok(builder.with_no_client_auth()) };
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| "the client's key is not PEM, or is encrypted")?;
    builder
        .with_client_auth_cert(CertificateDer::pem_slice_iter(chain).flatten().collect(), key)
        .map_err(|error| format!("the client's certificate cannot be used: {error}"))
}

#[derive(Debug)]
struct Verifier {
    check: Check,
    /// The authorities, unless they are the system's.
    given: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

fn parse(der: &CertificateDer) -> Result<Certificate, Error> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding.into())
}

/// Whether two identifiers are the same. rustls has them without their outer tag.
fn is_algorithm(identifier: &AlgorithmIdentifierOwned, other: &[u8]) -> bool {
    let mut bytes = Vec::new();
    identifier.encode_value(&mut bytes).is_ok() && bytes == other
}

fn has_signed(
    signer: &Certificate,
    algorithm: &dyn SignatureVerificationAlgorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    is_algorithm(&key.algorithm, &algorithm.public_key_alg_id())
        && algorithm.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok()
}

/// Whether the subject's common name is the host, or is like `*.example.org` and stands for it.
fn has_common_name(certificate: &Certificate, host: &str) -> bool {
    let mut attributes = certificate.tbs_certificate.subject.0.iter().flat_map(|part| part.0.iter());
    attributes.find(|attribute| attribute.oid == COMMON_NAME).is_some_and(|attribute| {
        let name = attribute.value.value();
        let is = |text: &str| name.eq_ignore_ascii_case(text.as_bytes());
        is(host) || host.split_once('.').is_some_and(|(_, domain)| is(&format!("*.{domain}")))
    })
}

impl Verifier {
    /// Whether one of the given authorities has signed it, with none in between.
    fn is_signed_directly(&self, certificate: &Certificate) -> bool {
        let Ok(message) = certificate.tbs_certificate.to_der() else { return false };
        let is_issuer = |authority: Certificate| {
            let verifies = |algorithm: &&dyn SignatureVerificationAlgorithm| {
                is_algorithm(&certificate.signature_algorithm, &algorithm.signature_alg_id())
                    && has_signed(&authority, *algorithm, &message, certificate.signature.raw_bytes())
            };
            authority.tbs_certificate.subject == certificate.tbs_certificate.issuer
                && self.algorithms.all.iter().any(verifies)
        };
        self.given.iter().flat_map(parse).any(is_issuer)
    }

    fn check_chain(&self, der: &CertificateDer, between: &[CertificateDer], now: UnixTime) -> Result<(), Error> {
        let certificate = parse(der)?;
        let is_given = self.given.iter().any(|given| given[..] == der[..]);
        if !is_given && certificate.tbs_certificate.version == Version::V3 {
            let parsed = ParsedCertificate::try_from(der)?;
            return verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, between, now, self.algorithms.all);
        }
        let validity = certificate.tbs_certificate.validity;
        if !is_given && !self.is_signed_directly(&certificate) {
            Err(CertificateError::UnknownIssuer.into())
        } else if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            Err(CertificateError::NotValidYet.into())
        } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            Err(CertificateError::Expired.into())
        } else {
            Ok(())
        }
    }

    /// The common name counts only where there is no alternative name, and the authority is not one of the system's.
    fn check_name(&self, der: &CertificateDer, host: &ServerName) -> Result<(), Error> {
        let certificate = parse(der)?;
        if self.given.is_empty() || !matches!(certificate.tbs_certificate.get::<SubjectAltName>(), Ok(None)) {
            verify_server_name(&ParsedCertificate::try_from(der)?, host)
        } else if has_common_name(&certificate, &host.to_str()) {
            Ok(())
        } else {
            Err(CertificateError::NotValidForName.into())
        }
    }

    /// For a certificate of version 1, from which rustls cannot take the key.
    fn check_handshake(&self, message: &[u8], by: &Certificate, signed: &DigitallySignedStruct) -> Signed {
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| algorithms.iter());
        match algorithms.any(|algorithm| has_signed(by, *algorithm, message, signed.signature())) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}

type Signed = Result<HandshakeSignatureValid, Error>;

fn of_version_1(der: &CertificateDer) -> Option<Certificate> {
    parse(der).ok().filter(|certificate| certificate.tbs_certificate.version == Version::V1)
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        between: &[CertificateDer],
        host: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.check != Check::Nothing {
            self.check_chain(certificate, between, now)?;
        }
        if self.check == Check::ChainAndName {
            self.check_name(certificate, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Signed {
        match of_version_1(by) {
            Some(by) => self.check_handshake(message, &by, signed),
            None => crypto::verify_tls12_signature(message, by, signed, &self.algorithms),
        }
    }

    fn verify_tls13_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Signed {
        match of_version_1(by) {
            Some(by) => self.check_handshake(message, &by, signed),
            None => crypto::verify_tls13_signature(message, by, signed, &self.algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
