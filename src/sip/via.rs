//! The Via header (RFC 3261 18.2, 20.42; RFC 3581).

use std::fmt;
use std::net::SocketAddr;

use super::flow::{Flow, default_port};
use super::head::Head;
use super::name::Name;
use super::syntax::{Params, is_token, split, split_once};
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

impl<'a> Via<'a> {
    /// Does not judge the parameters, so that a request with bad ones can still be answered.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (sender, params) = Params::cut(text);
        let (name, rest) = split_once(sender, b'/')?;
        let (version, rest) = split_once(rest, b'/')?;
        let (name, version) = (name.trim_ascii(), version.trim_ascii());
        let (transport, sent_by) = rest.trim_ascii().split_once([' ', '\t'])?;
        let (host, port) = parse_host_port(sent_by.trim_ascii_start()).ok()?;
        let valid = [name, version, transport].into_iter().all(is_token);
        valid.then_some(Self { sender, host, port, params })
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

    /// This Via as a response repeats it: with `received` and `rport` filled in.
    pub fn stamped(self, source: SocketAddr) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            f.write_str(self.sender)?;
            let mut symmetric = false;
            for (name, value) in self.params.iter().filter(|(name, _)| is_token(name)) {
                if name.eq_ignore_ascii_case("rport") {
                    symmetric = true;
                    write!(f, ";rport={}", source.port())?;
                } else if !name.eq_ignore_ascii_case("received") {
                    let equals = if value.is_empty() { "" } else { "=" };
                    [";", name, equals, value]
                        .into_iter()
                        .try_for_each(|text| f.write_str(text))?;
                }
            }
            if symmetric || parse_ip(self.host) != Some(source.ip()) {
                write!(f, ";received={}", source.ip())?;
            }
            Ok(())
        })
    }
}
