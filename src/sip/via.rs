//! The Via header (RFC 3261 18.2, 20.42; RFC 3581).

use std::net::SocketAddr;

use super::flow::{Flow, default_port};
use super::head::Head;
use super::name::Name;
use super::syntax::{Params, Place, TOKEN, is_token, span, split, split_once};
use super::text::put;
use super::uri::{parse_host_port, parse_ip};

/// Starts every branch made under RFC 3261.
pub(crate) const MAGIC_COOKIE: &str = "z9hG4bK";

#[derive(Debug, Clone, Copy)]
pub(crate) struct Via<'a> {
    /// The protocol and the sender, without the parameters.
    pub sender: &'a str,
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
}

/// A [`Via`] that has been read, without a borrow of its text.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ViaPlaces([Place; 3], Option<u16>);

impl ViaPlaces {
    pub fn of(via: &Via<'_>, text: &str) -> Self {
        Self([via.sender, via.host, via.params.as_str()].map(|it| Place::of(it, text)), via.port)
    }

    #[inline]
    pub fn within<'a>(&self, text: &'a str) -> Via<'a> {
        let Self([sender, host, params], port) = *self;
        let (sender, host) = (sender.within(text), host.within(text));
        Via { sender, host, port, params: Params::within(params, text) }
    }
}

impl<'a> Via<'a> {
    /// Does not judge the parameters, so that a request with bad ones can still be answered.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (sender, params) = Params::cut(text);
        let rest = after_protocol(sender)?.trim_ascii();
        let sent_by = rest[span(rest, TOKEN)..].strip_prefix([' ', '\t'])?;
        let (host, port) = parse_host_port(sent_by.trim_ascii_start()).ok()?;
        Some(Self { sender, host, port, params })
    }

    pub fn top(head: &'a Head) -> Option<Self> {
        Self::parse(split(head.get(Name::Via)?, b',').next()?)
    }

    pub fn branch(&self) -> &'a str {
        self.params.get("branch").unwrap_or_default()
    }

    /// Where the sender listens. The host is always the packet's source, never a name or `maddr`,
    /// so nobody can aim our responses at a third party.
    pub fn listens_at(&self, source: Flow) -> SocketAddr {
        let mut address = source.remote;
        address.set_port(self.port.unwrap_or(default_port(source.transport)));
        address
    }

    /// Writes this Via as a response repeats it: with `received` and `rport` filled in.
    pub fn write_stamped(self, out: &mut String, source: SocketAddr) {
        out.push_str(self.sender);
        let mut symmetric = false;
        for (name, value) in self.params.iter().filter(|(name, _)| is_token(name)) {
            if name.eq_ignore_ascii_case("rport") {
                symmetric = true;
                put!(out, ";rport=", source.port());
            } else if !name.eq_ignore_ascii_case("received") {
                put!(out, ";", name, if value.is_empty() { "" } else { "=" }, value);
            }
        }
        if symmetric || parse_ip(self.host) != Some(source.ip()) {
            put!(out, ";received=", source.ip());
        }
    }
}

/// What follows the protocol's name and version.
fn after_protocol(sender: &str) -> Option<&str> {
    sender.strip_prefix("SIP/2.0/").or_else(|| {
        let (name, rest) = split_once(sender, b'/')?;
        let (version, rest) = split_once(rest, b'/')?;
        (is_token(name.trim_ascii()) && is_token(version.trim_ascii())).then_some(rest)
    })
}
