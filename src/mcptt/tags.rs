//! The MCPTT service identifier and feature tags (TS 24.379 annex D, RFC 3840, RFC 3841).

use percent_encoding::percent_decode_str;

use crate::sip::deviation::{Deviations, Rule};
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::syntax::{Params, is_named, unquote};
use crate::sip::text::{Text, put, text};
use crate::sip::write::Headers;

pub(crate) const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref";
const ENCODED_ICSI: &str = "\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

static ICSI_ENCODING: Rule = Rule { id: "icsi-encoding", clause: "TS 24.229 7.2A.8" };
static CONTACT_TAGS: Rule = Rule { id: "contact-tags", clause: "TS 24.379 6.2.3.1.1" };

/// The Contact of a controlling function.
pub(crate) fn focus_contact(uri: impl Text) -> String {
    let mut contact = String::with_capacity(192);
    put!(&mut contact, "<", uri, ">;", MCPTT_TAG, ";", ICSI_TAG, "=", ENCODED_ICSI, ";isfocus");
    contact
}

/// The Contact of a client, or of a function that stands for one.
pub(crate) fn client_contact(uri: impl std::fmt::Display) -> String {
    format!("<{uri}>;{MCPTT_TAG};{ICSI_TAG}={ENCODED_ICSI}")
}

/// Marks a request as one for the MCPTT service alone.
pub(crate) fn require_mcptt(headers: &mut Headers) {
    (headers.put(Name::AcceptContact, text!("*;", MCPTT_TAG, ";require;explicit")))
        .put(Name::AcceptContact, text!("*;", ICSI_TAG, "=", ENCODED_ICSI, ";require;explicit"));
}

/// The same for a request from a server, which asserts the service.
pub(crate) fn address_to_mcptt(headers: &mut Headers) {
    require_mcptt(headers);
    headers.put(Name::PAssertedService, ICSI);
}

/// Whether a client accepts a call by itself (RFC 5373).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AnswerMode {
    Automatic,
    Manual,
}

impl AnswerMode {
    /// As Answer-Mode and Priv-Answer-Mode spell it.
    pub fn word(self) -> &'static str {
        if self == Self::Automatic { "Auto" } else { "Manual" }
    }

    /// What one of those two headers asks for.
    pub fn asked_in(message: &Message, header: Name) -> Option<Self> {
        [Self::Automatic, Self::Manual].into_iter().find(|mode| message.lists(header, mode.word()))
    }
}

/// Which of the two tags some feature parameters hold.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tags {
    pub mcptt: bool,
    pub icsi: bool,
}

impl Tags {
    pub fn in_accept_contact(message: &Message, deviations: &mut Deviations) -> Self {
        Self::among(message.list(Name::AcceptContact).map(|value| Params::cut(value).1), deviations)
    }

    fn among<'a>(sets: impl Iterator<Item = Params<'a>>, deviations: &mut Deviations) -> Self {
        let mut tags = Self::default();
        for (name, value) in sets.flat_map(Params::iter) {
            if is_named(name, MCPTT_TAG) {
                tags.mcptt |= is_true(value);
            } else if is_named(name, ICSI_TAG) {
                tags.icsi |= value == ENCODED_ICSI || lists_icsi(value, deviations);
            }
        }
        tags
    }
}

fn is_true(value: &str) -> bool {
    value.is_empty() || unquote(value).eq_ignore_ascii_case("TRUE")
}

fn lists_icsi(value: &str, deviations: &mut Deviations) -> bool {
    let list = unquote(value);
    let is_ours =
        |icsi: &&str| percent_decode_str(icsi).decode_utf8_lossy().eq_ignore_ascii_case(ICSI);
    let found = list.split(',').map(str::trim).find(is_ours);
    if found.is_some_and(|icsi| icsi.contains(':')) {
        deviations.note(&ICSI_ENCODING, format!("the ICSI in {ICSI_TAG} is not percent-encoded"));
    }
    found.is_some()
}

pub(crate) fn is_focus(message: &Message) -> bool {
    message
        .address(Name::Contact)
        .and_then(|contact| contact.params.get("isfocus"))
        .is_some_and(is_true)
}

/// An invited client names both tags in the Contact of its 200.
pub(crate) fn check_invitee_contact(response: &Message, deviations: &mut Deviations) {
    let tags = Tags::among(
        response.address(Name::Contact).map(|contact| contact.params).into_iter(),
        deviations,
    );
    if !(tags.mcptt && tags.icsi) {
        deviations
            .note(&CONTACT_TAGS, format!("the Contact of a 200 lacks {MCPTT_TAG} or {ICSI_TAG}"));
    }
}
