//! The participating MCPTT function (TS 24.379 6.3.2), without I/O.
//!
//! The [`Gate`] finds out whom a request is from or for, and what it asks. A [`UserActor`] owns all
//! there is to one served user: bindings, affiliations, calls and pre-established sessions.

mod affiliation;
mod authentication;
mod bindings;
mod call;
mod gate;
mod home;
mod identities;
mod media;
mod message;
mod originating;
mod passing;
mod pre_established;
mod referral;
mod registration;
mod request;
mod roster;
mod terminating;
mod token;
mod user;

use std::time::Duration;

pub(crate) use self::gate::{Gate, Surroundings, Verdict};
pub(crate) use self::token::TokenKey;
pub(crate) use self::user::{Letter, UserActor};
use crate::mcptt::identity::Identity;
use crate::mcptt::poc_settings;
use crate::sip::Method;
use crate::sip::digest::Algorithm;
use crate::sip::screen::Capabilities;

/// `[participating]`
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Settings {
    /// `None` only until the domain is known.
    pub psi: Option<Identity>,
    /// The PSI of the function for private calls, and for groups that are known nowhere.
    pub controlling: Option<Identity>,
    /// A trusted source is no reason to serve a user without a binding.
    pub require_authorisation: bool,
    pub token_key: Option<TokenKey>,
    /// In the order of our challenges.
    pub digest: Vec<Algorithm>,
    /// N2.
    pub max_affiliations: usize,
    /// N6.
    pub max_group_calls: usize,
    pub max_private_calls: usize,
    pub reliable_183: bool,
    /// An INVITE to a client names the user in a resource list too.
    pub resource_list: bool,
    pub t55: Duration,
    pub t56: Duration,
    pub c55: usize,
    pub c56: usize,
}

/// What the gate and every user's actor read.
#[derive(Debug)]
pub(crate) struct Function {
    psi: Identity,
    settings: Settings,
    /// The relay follows a client behind a NAT, for which it must know whence the client signals.
    latches: bool,
}

/// What this function adds to those of the server.
pub(crate) static CAPABILITIES: Capabilities = Capabilities {
    methods: &[Method::Register, Method::Refer],
    extensions: &["multiple-refer", "path"],
    events: &[poc_settings::EVENT],
    media_types: &[poc_settings::MEDIA_TYPE, registration::ENCLOSED],
    // An S-CSCF may add this to a third-party REGISTER. It says nothing that we need.
    aliases: &["application/3gpp-ims+xml"],
};
