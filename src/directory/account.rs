//! What the participating function knows of a user from the configuration.

use subtle::ConstantTimeEq;

use crate::mcptt::identity::{Identity, UserId};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Account {
    /// The public user identity, if that is not the MCPTT ID.
    pub public_id: Option<Identity>,
    /// For digest authentication.
    pub password: Option<Secret>,
    /// The access token for service authorisation.
    pub token: Option<Secret>,
    /// Whom they may call in private. `None` is anyone.
    pub callees: Option<Vec<UserId>>,
}

/// A token or a password. It has no way to be printed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Secret(String);

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// The time that it takes tells nothing of where they differ.
    pub fn is(&self, text: &str) -> bool {
        self.0.as_bytes().ct_eq(text.as_bytes()).into()
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secret")
    }
}
