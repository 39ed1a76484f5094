//! Who a certificate of the mesh says that its holder is.

use std::fmt;

use rustls::pki_types::CertificateDer;

use crate::Service;

/// A role's DNS name is below this. No resolver ever sees it.
const DOMAIN: &str = "mesh.femtocore.internal";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Service(Service),
    /// People, with the command line or grpcurl.
    Operator,
}

impl Role {
    pub fn all() -> impl Iterator<Item = Self> {
        let services = Service::ALL.iter().copied().filter(|service| service.is_in_mesh());
        services.map(Self::Service).chain([Self::Operator])
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Service(service) => service.name(),
            Self::Operator => "operator",
        }
    }

    /// What its certificate must have among its alternative names.
    pub fn dns_name(self) -> String {
        format!("{self}.{DOMAIN}")
    }

    /// A certificate for several roles has none, and so has a wildcard.
    pub(crate) fn of(certificate: &CertificateDer<'_>) -> Option<Self> {
        let certificate = webpki::EndEntityCert::try_from(certificate).ok()?;
        let is_named = |role: &Self| {
            let wanted = role.dns_name();
            certificate.valid_dns_names().any(|name| name.eq_ignore_ascii_case(&wanted))
        };
        let mut named = Self::all().filter(is_named);
        named.next().filter(|_| named.next().is_none())
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_caller_that_a_contract_names_is_a_role() {
        for method in api::METHODS {
            for caller in method.callers {
                assert!(Role::all().any(|role| role.name() == *caller), "{caller} in {}", method.path);
            }
        }
    }
}
