//! Signalling as it was on the wire, less the secrets in it.

use std::borrow::Cow;
use std::hash::Hash;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use memchr::memmem;

use crate::sip::Transport;
use crate::sip::flow::Flow;
use crate::sip::head::Head;
use crate::sip::name::Name;
use crate::sip::syntax::Shown;

const TOKEN: &str = "mcptt-access-token";

#[derive(Debug, Clone)]
pub(crate) struct Packet {
    pub at: SystemTime,
    pub is_sent: bool,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub carrier: Carrier,
    bytes: Bytes,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Carrier {
    Sip(Transport),
    /// Floor control over UDP, in the call with this ID, to or from this user.
    Floor {
        call: Arc<str>,
        user: Arc<str>,
    },
}

/// A floor control datagram, as the media plane reports it.
#[derive(Debug, Clone)]
pub(crate) struct FloorPacket {
    pub call: Arc<str>,
    pub user: Arc<str>,
    pub is_sent: bool,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub bytes: Bytes,
    pub at: std::time::Instant,
}

impl Packet {
    pub fn new(
        at: SystemTime,
        is_sent: bool,
        [local, remote]: [SocketAddr; 2],
        carrier: Carrier,
        bytes: Bytes,
    ) -> Self {
        Self { at, is_sent, local, remote, carrier, bytes }
    }

    /// The only way to the content, so that no secret can leave with it.
    pub fn bytes(&self) -> Cow<'_, [u8]> {
        match self.carrier {
            Carrier::Sip(_) => without_secrets(&self.bytes),
            Carrier::Floor { .. } => Cow::Borrowed(&self.bytes),
        }
    }

    /// The Call-ID of a SIP message as [`Shown`] gives it, or an empty text.
    pub(super) fn call_id(&self) -> String {
        let head = Head::parse(&self.bytes);
        Shown(head.get(Name::CallId).unwrap_or_default()).to_string()
    }

    /// What a retransmission has in common with its original.
    pub(super) fn fingerprint(&self) -> impl Hash + Eq + '_ {
        (self.is_sent, self.remote, &self.bytes)
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

/// Writes stars over credentials, access tokens and SRTP keys. Every length stays right.
fn without_secrets(message: &[u8]) -> Cow<'_, [u8]> {
    // A body in UTF-16 reads as ASCII once its zeros are out of the way.
    if memchr::memchr(0, message).is_some() {
        let narrow: Vec<u8> = message.iter().copied().filter(|&byte| byte != 0).collect();
        let mut masked = message.to_vec();
        let places = masked.iter_mut().filter(|byte| **byte != 0);
        places.zip(&*without_secrets(&narrow)).for_each(|(place, byte)| *place = *byte);
        return Cow::Owned(masked);
    }
    let lower = message.to_ascii_lowercase();
    let mut masked = Cow::Borrowed(message);
    let mut mask = |range: std::ops::Range<usize>| {
        masked.to_mut()[range]
            .iter_mut()
            .filter(|byte| !byte.is_ascii_whitespace())
            .for_each(|byte| *byte = b'*');
    };
    // A folded header goes on in the next line.
    let line_end = |from: usize| {
        let mut ends = memchr::memchr_iter(b'\n', &lower[from..]).map(|at| from + at);
        ends.find(|&at| !matches!(lower.get(at + 1), Some(b' ' | b'\t'))).unwrap_or(lower.len())
    };
    for start in ["\nauthorization", "\nproxy-authorization", "\na=crypto"] {
        for at in memmem::find_iter(&lower, start).map(|at| at + 1) {
            let value = at + start.len() - 1;
            let colon = lower[value..].iter().take_while(|byte| b" \t:".contains(byte)).count();
            mask(value + colon..line_end(at));
        }
    }
    // The element may stand in a body as it is, or escaped in a URI or another body. So all is masked
    // from its name to that of an end tag but the tags themselves, and to the end if there is none.
    let mut names = memmem::find_iter(&lower, TOKEN);
    while let Some(start) = names.next().map(|at| at + TOKEN.len()) {
        let tag = lower[start..].split_inclusive(|byte| b"<>".contains(byte)).next();
        if tag.is_some_and(|tag| tag.ends_with(b"/>")) {
            continue;
        }
        let end = names.find(|&at| opens_end_tag(&lower[..at])).unwrap_or(lower.len());
        let mut is_in_tag = lower[start..end].contains(&b'<');
        for at in start..end {
            match lower[at] {
                b'<' if !lower[at..].starts_with(b"<![cdata[") => is_in_tag = true,
                b'>' if is_in_tag => is_in_tag = false,
                _ if !is_in_tag => mask(at..at + 1),
                _ => {}
            }
        }
    }
    masked
}

/// Whether a name that follows this text is that of an end tag, with or without a prefix.
fn opens_end_tag(before: &[u8]) -> bool {
    let is_in_prefix = |byte: &&u8| byte.is_ascii_alphanumeric() || b":-_.%".contains(byte);
    let prefix = before.iter().rev().take(64).take_while(is_in_prefix).count();
    let (rest, prefix) = before.split_at(before.len() - prefix);
    rest.ends_with(b"/") || memmem::find(prefix, b"%2f").is_some()
}

/// Logs a whole message at debug level. Each line is indented, so that no peer can fake a log line.
pub(crate) fn log_message(is_sent: bool, flow: Flow, bytes: &[u8]) {
    let indented = std::fmt::from_fn(|f| {
        String::from_utf8_lossy(&without_secrets(bytes)).lines().try_for_each(|line| {
            f.write_str("\n    ")?;
            line.chars().try_for_each(|c| match c.is_control() && c != '\t' {
                true => write!(f, "{}", c.escape_default()),
                false => write!(f, "{c}"),
            })
        })
    });
    let direction = if is_sent { "sent" } else { "received" };
    tracing::debug!("{direction} {} bytes, peer {flow}:{indented}", bytes.len());
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_secret_is_masked_in_every_form_and_the_rest_stays() {
        for (message, masked) in [
            (
                "X\r\nAUTHORIZATION : Digest s3\r\n cret\r\nTo: b\r\n",
                "X\r\nAUTHORIZATION : ****** **\r\n ****\r\nTo: b\r\n",
            ),
            ("X\r\nAuthorization Bearer s3:x\r\n", "X\r\nAuthorization ****** ****\r\n"),
            (
                "<mcptt-access-token /><a>b</a><mcptt-access-token>s3</mcptt-access-token>",
                "<mcptt-access-token /><a>b</a><mcptt-access-token>**</mcptt-access-token>",
            ),
            (
                "<!-- mcptt-access-token --><mcptt-access-token>s3</mcptt-access-token>",
                "<!-- mcptt-access-token --><mcptt-access-token>**</mcptt-access-token>",
            ),
            ("X\r\nProxy-Authorization:s3cret", "X\r\nProxy-Authorization:******"),
            (
                "X\r\na=crypto:1 inline:s3cret\r\na=ptime:20",
                "X\r\na=crypto:* *************\r\na=ptime:20",
            ),
            (
                "<m:mcptt-access-token type='Normal'><s>s3cret</s></m:mcptt-access-token><a>b</a>",
                "<m:mcptt-access-token type='Normal'><s>******</s></m:mcptt-access-token><a>b</a>",
            ),
            (
                "<mcptt-access-token><![CDATA[s3]]></mcptt-access-token>",
                "<mcptt-access-token>**************</mcptt-access-token>",
            ),
            (
                "%3Cmcptt-access-token%3Es3%3C/mcptt-access-token%3E",
                "%3Cmcptt-access-token*********mcptt-access-token%3E",
            ),
            ("<mcptt-access-token>s3cret, cut", "<mcptt-access-token******** ***"),
        ] {
            assert_eq!(String::from_utf8_lossy(&without_secrets(message.as_bytes())), masked);
        }
    }

    #[test]
    fn a_token_in_utf_16_is_masked() {
        let wide = |text: &str| {
            let xml = format!("<mcptt-access-token>{text}</mcptt-access-token>");
            xml.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
        };
        assert_eq!(without_secrets(&wide("s3cret")), wide("******"));
    }

    proptest! {
        #[test]
        fn masking_keeps_the_length(message in "(\n|\r\n |authorization|:|mcptt-access-token|<|>|/|x){0,16}") {
            prop_assert_eq!(without_secrets(message.as_bytes()).len(), message.len());
        }
    }
}
