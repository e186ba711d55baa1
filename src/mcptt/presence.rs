//! The PIDF body that tells a group's owner, or tells from it, which clients of one user are
//! affiliated (TS 24.379 9.3.1, the per-group form).

use std::fmt::Write;
use std::time::SystemTime;

use super::identity::{GroupId, Identity, UserId};
use super::xml::{DECLARATION, Element, Escaped};
use crate::sip::body::Part;
use crate::sip::refusal::Refusal;

pub(crate) const MEDIA_TYPE: &str = "application/pidf+xml";
/// A subscriber may send one of these. We tell it of one user alone, which is all that it can ask.
pub(crate) const FILTER_MEDIA_TYPE: &str = "application/simple-filter+xml";
pub(crate) const EVENT: &str = "presence";
pub(super) const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
pub(super) const MCPTT: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";

pub(crate) const MAX_CLIENTS: usize = 16;
const MAX_TEXT: usize = 255;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Publication {
    pub clients: Vec<String>,
    /// Ties the NOTIFY to the PUBLISH that caused it.
    pub p_id: Option<String>,
}

pub(super) fn malformed(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(400, "TS 24.379 9.3.1", format!("the PIDF body is malformed: {why}"))
}

impl Publication {
    /// `None` if the document is about another group or another user.
    pub fn parse(content: &[u8], group: &GroupId, user: &UserId) -> Result<Option<Self>, Refusal> {
        let root = root(content)?;
        let names = |element: &Element, attribute, id: &Identity| {
            element
                .attribute(attribute)
                .is_some_and(|text| Identity::parse(text).as_ref() == Ok(id))
        };
        let tuples = || root.children_named(PIDF, "tuple");
        if !names(&root, "entity", group) || !tuples().all(|tuple| names(tuple, "id", user)) {
            return Ok(None);
        }
        let mut clients: Vec<String> = Vec::new();
        let statuses = tuples().flat_map(|tuple| tuple.children_named(PIDF, "status"));
        for affiliation in statuses.flat_map(|status| status.children_named(MCPTT, "affiliation")) {
            let client = affiliation.attribute("client").filter(|client| is_client_id(client));
            let client = client
                .ok_or_else(|| malformed("an <affiliation> has no URI in its client attribute"))?;
            if !clients.iter().any(|known| known == client) {
                clients.push(client.to_owned());
            }
            if clients.len() > MAX_CLIENTS {
                return Err(Refusal::new(
                    413,
                    "RFC 3261 21.4.11",
                    format!("a user may affiliate {MAX_CLIENTS} clients at most"),
                ));
            }
        }
        Ok(Some(Self { clients, p_id: p_id(&root)? }))
    }

    pub fn to_part(&self, group: &GroupId, user: &UserId) -> Part {
        let line = |client: &String| {
            format!("<mcpttPI10:affiliation client=\"{}\"/>\r\n", Escaped(client))
        };
        let status = self.clients.iter().map(line).collect();
        document(group, [(user.as_str(), status)].into_iter(), self.p_id.as_deref())
    }
}

/// The clients that a NOTIFY from a group's owner lists. `None` stands for any client.
pub(crate) fn listed_clients(content: &[u8]) -> Result<Vec<Option<String>>, Refusal> {
    let root = root(content)?;
    let listed = (root.children_named(PIDF, "tuple"))
        .flat_map(|tuple| tuple.children_named(PIDF, "status"))
        .flat_map(|status| status.children_named(MCPTT, "affiliation"));
    Ok(listed.map(|affiliation| affiliation.attribute("client").map(str::to_owned)).collect())
}

pub(super) fn root(content: &[u8]) -> Result<Element, Refusal> {
    let root = Element::parse(content).map_err(malformed)?;
    match root.is(PIDF, "presence") {
        true => Ok(root),
        false => Err(malformed(format_args!("its root is not <presence> in {PIDF}"))),
    }
}

pub(super) fn p_id(root: &Element) -> Result<Option<String>, Refusal> {
    match root.children_named(MCPTT, "p-id").next().map(Element::text) {
        Some(p_id) if p_id.len() > MAX_TEXT => {
            Err(malformed(format_args!("<p-id> is longer than {MAX_TEXT} bytes")))
        }
        p_id => Ok(p_id.map(str::to_owned)),
    }
}

/// Whether the text can stand in a `client` attribute, which is an `xs:anyURI`.
pub(crate) fn is_client_id(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~:@!$&'()*+,;=".contains(&byte);
    let has_sound_scheme = text.split_once(':').is_none_or(|(scheme, _)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b))
    });
    (1..=MAX_TEXT).contains(&text.len()) && text.bytes().all(is_plain) && has_sound_scheme
}

/// The state of one user. A client of `None` stands for any client. Without clients there is no tuple.
pub(crate) fn notification<'a>(
    group: &GroupId,
    user: &UserId,
    clients: impl Iterator<Item = Option<&'a str>>,
    expires: SystemTime,
    p_id: Option<&str>,
) -> Part {
    let expires = humantime::format_rfc3339_seconds(expires);
    let mut status = String::new();
    for client in clients {
        let client =
            client.map(|client| format!(" client=\"{}\"", Escaped(client))).unwrap_or_default();
        let _ = write!(status, "<mcpttPI10:affiliation{client} expires=\"{expires}\"/>\r\n");
    }
    let tuple = (!status.is_empty()).then_some((user.as_str(), status));
    document(group, tuple.into_iter(), p_id)
}

/// Each tuple is its ID and the XML inside its `<status>`.
pub(super) fn document<'a>(
    entity: &Identity,
    tuples: impl Iterator<Item = (&'a str, String)>,
    p_id: Option<&str>,
) -> Part {
    let mut xml = format!(
        "{DECLARATION}<presence xmlns=\"{PIDF}\" xmlns:mcpttPI10=\"{MCPTT}\" entity=\"{}\">\r\n",
        Escaped(entity.as_str())
    );
    for (id, status) in tuples {
        let id = Escaped(id);
        let _ = write!(xml, "<tuple id=\"{id}\">\r\n<status>\r\n{status}</status>\r\n</tuple>\r\n");
    }
    if let Some(p_id) = p_id {
        let _ = write!(xml, "<mcpttPI10:p-id>{}</mcpttPI10:p-id>\r\n", Escaped(p_id));
    }
    Part::new(MEDIA_TYPE, xml + "</presence>")
}
