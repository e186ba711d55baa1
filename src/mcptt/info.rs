//! The mcptt-info body (TS 24.379 F.1).
//!
//! [`Info`] has a field for each element that we act on or pass on, and for nothing else. So an
//! access token or key material can never reach another user.

use std::fmt::Display;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::identity::{GroupId, Identity, UserId};
use super::warning::CANNOT_DECRYPT;
use super::xml::{DECLARATION, Element, Escaped, boolean};
use crate::sip::body::{Body, Part};
use crate::sip::deviation::{Deviations, Rule};
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;
use crate::sip::text::put;

pub(crate) const MEDIA_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";
/// What drafts of the standard called it.
pub(crate) const OLD_MEDIA_TYPES: &[&str] = &[
    "application/vnd.3gpp.mcptt-info",
    "application/g.3gpp.mcptt-info+xml",
    "application/g.3gpp.mcptt-info",
];
/// The package of an INFO that carries this body (RFC 6086).
pub(crate) const INFO_PACKAGE: &str = "g.3gpp.mcptt-info";
const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";
const CLAUSE: &str = "TS 24.379 F.1";
const MAX_TEXT: usize = 255;

static OLD_NAME: Rule = Rule { id: "info-old-name", clause: CLAUSE };
static NO_NAMESPACE: Rule = Rule { id: "info-namespace", clause: CLAUSE };
static WRAPPING: Rule = Rule { id: "info-wrapping", clause: CLAUSE };
static ORDER: Rule = Rule { id: "info-order", clause: CLAUSE };
static REPEATED: Rule = Rule { id: "info-repeated", clause: CLAUSE };
static EMPTY_CLIENT_ID: Rule = Rule { id: "info-empty-client-id", clause: CLAUSE };

const URI: Option<&str> = Some("mcpttURI");
const STRING: Option<&str> = Some("mcpttString");
const BOOLEAN: Option<&str> = Some("mcpttBoolean");

/// The children of `<mcptt-Params>` in the schema's order, each with the element that wraps its value.
const ELEMENTS: [(&str, Option<&str>); 19] = [
    ("mcptt-access-token", STRING),
    ("session-type", None),
    ("mcptt-request-uri", URI),
    ("mcptt-calling-user-id", URI),
    ("mcptt-called-party-id", URI),
    ("mcptt-calling-group-id", URI),
    ("required", BOOLEAN),
    ("emergency-ind", BOOLEAN),
    ("alert-ind", BOOLEAN),
    ("imminentperil-ind", BOOLEAN),
    ("broadcast-ind", None),
    ("mc-org", None),
    ("floor-state", None),
    ("associated-group-id", URI),
    ("originated-by", URI),
    ("MKFC-GKTPs", None),
    ("mcptt-client-id", STRING),
    ("alert-ind-rcvd", BOOLEAN),
    ("gw-mcptt-usage", None),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SessionType {
    Prearranged,
    Chat,
    Private,
    /// One that we do not serve, such as first-to-answer.
    Other,
}

impl SessionType {
    const NAMES: [(&str, Self); 3] =
        [("prearranged", Self::Prearranged), ("chat", Self::Chat), ("private", Self::Private)];

    fn parse(text: &str) -> Self {
        Self::NAMES.iter().find(|(name, _)| *name == text).map_or(Self::Other, |&(_, kind)| kind)
    }

    fn name(self) -> Option<&'static str> {
        Self::NAMES.iter().find(|(_, kind)| *kind == self).map(|&(name, _)| name)
    }
}

/// An indicator that is absent is not the same as one that is false.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Info {
    pub session_type: Option<SessionType>,
    pub request_uri: Option<Identity>,
    pub calling_user: Option<UserId>,
    pub called_party: Option<UserId>,
    pub calling_group: Option<GroupId>,
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub imminent_peril: Option<bool>,
    pub broadcast: Option<bool>,
    pub organization: Option<String>,
    /// Whether someone talks in a call that is being merged.
    pub is_floor_taken: Option<bool>,
    pub associated_group: Option<GroupId>,
    pub originated_by: Option<UserId>,
    pub client_id: Option<String>,
    pub alert_received: Option<bool>,
}

fn malformed(why: impl Display) -> Refusal {
    Refusal::new(400, CLAUSE, format!("mcptt-info is malformed: {why}"))
}

impl Info {
    /// The mcptt-info in a body, if it has one.
    pub fn find(body: &Body, deviations: &mut Deviations) -> Result<Option<Self>, Refusal> {
        let old = || {
            let (name, content) =
                OLD_MEDIA_TYPES.iter().find_map(|name| Some((name, body.find(name)?)))?;
            deviations.note(&OLD_NAME, format!("mcptt-info has the old media type {name}"));
            Some(content)
        };
        body.find(MEDIA_TYPE)
            .or_else(old)
            .map(|content| Self::parse(content, deviations))
            .transpose()
    }

    pub fn parse(content: &[u8], deviations: &mut Deviations) -> Result<Self, Refusal> {
        let root = Element::parse(content).map_err(malformed)?;
        let values = Values::read(&root, deviations)?;
        let client_id = values.text("mcptt-client-id")?;
        if client_id.as_deref() == Some("") {
            deviations.note(&EMPTY_CLIENT_ID, "<mcptt-client-id> is empty");
        }
        Ok(Self {
            session_type: values.get("session-type").map(SessionType::parse),
            request_uri: values.identity("mcptt-request-uri")?,
            calling_user: values.identity("mcptt-calling-user-id")?.map(UserId),
            called_party: values.identity("mcptt-called-party-id")?.map(UserId),
            calling_group: values.identity("mcptt-calling-group-id")?.map(GroupId),
            emergency: values.boolean("emergency-ind")?,
            alert: values.boolean("alert-ind")?,
            imminent_peril: values.boolean("imminentperil-ind")?,
            broadcast: values.boolean("broadcast-ind")?,
            organization: values.text("mc-org")?,
            is_floor_taken: values.get("floor-state").map(|state| state == "floor-taken"),
            associated_group: values.identity("associated-group-id")?.map(GroupId),
            originated_by: values.identity("originated-by")?.map(UserId),
            client_id: client_id.filter(|id| !id.is_empty()),
            alert_received: values.boolean("alert-ind-rcvd")?,
        })
    }

    fn value(&self, element: &str) -> Option<&str> {
        let flag = |flag: Option<bool>| flag.map(|flag| if flag { "true" } else { "false" });
        match element {
            "session-type" => self.session_type?.name(),
            "mcptt-request-uri" => Some(self.request_uri.as_ref()?.as_str()),
            "mcptt-calling-user-id" => Some(self.calling_user.as_ref()?.as_str()),
            "mcptt-called-party-id" => Some(self.called_party.as_ref()?.as_str()),
            "mcptt-calling-group-id" => Some(self.calling_group.as_ref()?.as_str()),
            "emergency-ind" => flag(self.emergency),
            "alert-ind" => flag(self.alert),
            "imminentperil-ind" => flag(self.imminent_peril),
            "broadcast-ind" => flag(self.broadcast),
            "mc-org" => self.organization.as_deref(),
            "floor-state" => Some(if self.is_floor_taken? { "floor-taken" } else { "floor-idle" }),
            "associated-group-id" => Some(self.associated_group.as_ref()?.as_str()),
            "originated-by" => Some(self.originated_by.as_ref()?.as_str()),
            "mcptt-client-id" => self.client_id.as_deref(),
            "alert-ind-rcvd" => flag(self.alert_received),
            _ => None,
        }
    }

    pub fn to_part(&self) -> Part {
        self.to_part_with(None)
    }

    /// For a client, which shows its own access token.
    pub fn to_part_with(&self, token: Option<&str>) -> Part {
        let mut xml = String::with_capacity(768);
        xml.extend([DECLARATION, "<mcpttinfo xmlns=\"", NAMESPACE, "\">\r\n<mcptt-Params>\r\n"]);
        for (name, wrapper) in ELEMENTS {
            let value = if name == "mcptt-access-token" { token } else { self.value(name) };
            let Some(value) = value.map(Escaped) else { continue };
            match wrapper {
                Some(inner) => {
                    put!(
                        &mut xml,
                        "<",
                        name,
                        " type=\"Normal\"><",
                        inner,
                        ">",
                        value,
                        "</",
                        inner,
                        ">"
                    )
                }
                None => put!(&mut xml, "<", name, ">", value),
            }
            put!(&mut xml, "</", name, ">\r\n");
        }
        xml.push_str("</mcptt-Params>\r\n</mcpttinfo>");
        Part::new(MEDIA_TYPE, xml)
    }
}

/// The access token in a client's mcptt-info. Only service authorisation reads it.
pub(crate) fn access_token(body: &Body) -> Option<String> {
    let mut types = [MEDIA_TYPE].into_iter().chain(OLD_MEDIA_TYPES.iter().copied());
    let root = Element::parse(types.find_map(|name| body.find(name))?).ok()?;
    let token = Values::read(&root, &mut Deviations::default()).ok()?.get("mcptt-access-token")?;
    (!token.is_empty()).then(|| token.to_owned())
}

/// The text of each of [`ELEMENTS`], unwrapped.
struct Values<'a>([Option<&'a str>; ELEMENTS.len()]);

impl<'a> Values<'a> {
    fn read(root: &'a Element, deviations: &mut Deviations) -> Result<Self, Refusal> {
        if !matches!(&*root.name, "mcpttinfo" | "mpcttinfo")
            || !matches!(&*root.namespace, NAMESPACE | "")
        {
            return Err(malformed(format_args!("its root is not <mcpttinfo> in {NAMESPACE}")));
        }
        if root.namespace.is_empty() {
            deviations.note(&NO_NAMESPACE, format!("mcptt-info lacks the namespace {NAMESPACE}"));
        }
        let own = |parent: &'a Element| {
            parent.children.iter().filter(|child| child.namespace == root.namespace)
        };
        let mut values = Self(Default::default());
        let mut reached = 0;
        for params in
            own(root).filter(|child| matches!(&*child.name, "mcptt-Params" | "mcpttclient-Params"))
        {
            if root.name != "mcpttinfo" || params.name != "mcptt-Params" {
                deviations.note(
                    &OLD_NAME,
                    format!("mcptt-info uses the old names <{}><{}>", root.name, params.name),
                );
            }
            for element in own(params) {
                let Some(at) = ELEMENTS.iter().position(|(name, _)| *name == element.name) else {
                    continue;
                };
                let (name, value) =
                    (&element.name, unwrapped(element, ELEMENTS[at].1, deviations)?);
                match values.0[at].replace(value) {
                    None if at < reached => deviations.note(
                        &ORDER,
                        format!("<{name}> must come before <{}>", ELEMENTS[reached].0),
                    ),
                    None => reached = at,
                    Some(first)
                        if first == value
                            || boolean(first)
                                .is_some_and(|first| boolean(value) == Some(first)) =>
                    {
                        deviations.note(&REPEATED, format!("<{name}> occurs twice"));
                    }
                    Some(_) => {
                        return Err(malformed(format_args!(
                            "<{name}> occurs twice, with different values"
                        )));
                    }
                }
            }
        }
        Ok(values)
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        self.0[ELEMENTS.iter().position(|(known, _)| *known == name)?]
    }

    fn text(&self, name: &str) -> Result<Option<String>, Refusal> {
        match self.get(name) {
            Some(text) if text.len() > MAX_TEXT => {
                Err(malformed(format_args!("<{name}> is longer than {MAX_TEXT} bytes")))
            }
            text => Ok(text.map(str::to_owned)),
        }
    }

    fn identity(&self, name: &str) -> Result<Option<Identity>, Refusal> {
        let read = |text| {
            Identity::parse(text).map_err(|error| {
                malformed(format_args!("<{name}> holds `{}`: {error}", Shown(text)))
            })
        };
        self.get(name).map(read).transpose()
    }

    fn boolean(&self, name: &str) -> Result<Option<bool>, Refusal> {
        let read = |text| {
            boolean(text).ok_or_else(|| {
                malformed(format_args!("<{name}> holds `{}`, not true or false", Shown(text)))
            })
        };
        self.get(name).map(read).transpose()
    }
}

fn unwrapped<'a>(
    element: &'a Element,
    wrapper: Option<&str>,
    deviations: &mut Deviations,
) -> Result<&'a str, Refusal> {
    let name = &element.name;
    if element.attribute("type") == Some("Encrypted") {
        return Err(CANNOT_DECRYPT.refusal(
            "TS 24.379 6.6.2",
            format!("<{name}> is encrypted, and this server has no keys"),
        ));
    }
    // The schema lets any of the three wrap any value.
    let inner =
        element.children.iter().find(|child| [URI, STRING, BOOLEAN].contains(&Some(&child.name)));
    match (wrapper, inner) {
        (Some(wrapper), None) => deviations
            .note(&WRAPPING, format!("the value of <{name}> is not wrapped in <{wrapper}>")),
        (None, Some(_)) => {
            deviations.note(&WRAPPING, format!("the value of <{name}> must not be wrapped"))
        }
        _ => {}
    }
    Ok(inner.unwrap_or(element).text())
}

/// Whether a message seems to raise an emergency or an alert. This is for an overloaded server, which
/// has no time to read the bodies of all requests. It also sees into the escaped body of a REFER.
pub(crate) fn may_be_emergency(message: &[u8]) -> bool {
    static NAMES: LazyLock<[Finder<'_>; 2]> =
        LazyLock::new(|| ["emergency-ind", "alert-ind"].map(Finder::new));
    let is_true = |word: &[u8]| matches!(word, b"1" | b"3E1" | b"3e1") || word.ends_with(b"true");
    NAMES.iter().any(|name| {
        let mut tags = name.find_iter(message);
        let element = tags.next().zip(tags.next()).map(|(start, end)| &message[start..end]);
        element.is_some_and(|it| it.split(|byte| !byte.is_ascii_alphanumeric()).any(is_true))
    })
}

#[cfg(test)]
mod tests {
    use proptest::option::of;
    use proptest::prelude::*;

    use super::*;

    fn identity() -> impl Strategy<Value = Option<Identity>> {
        of("sip:[a-z&'=;]{1,8}@lab".prop_map(|text| Identity::parse(&text).unwrap()))
    }

    proptest! {
        #[test]
        fn what_we_write_reads_back_without_a_deviation(
            ids in prop::array::uniform6(identity()),
            flags in any::<[Option<bool>; 5]>(),
            texts in prop::array::uniform2(of("[!-~é]{1,9}")),
        ) {
            let [request_uri, user, called, group, associated, by] = ids;
            let [emergency, alert, imminent_peril, broadcast, alert_received] = flags;
            let [organization, client_id] = texts;
            let info = Info {
            is_floor_taken: Some(true),
                session_type: Some(SessionType::Chat),
                calling_user: user.map(UserId),
                called_party: called.map(UserId),
                calling_group: group.map(GroupId),
                associated_group: associated.map(GroupId),
                originated_by: by.map(UserId),
                request_uri, emergency, alert, imminent_peril, broadcast, alert_received, organization, client_id,
            };
            let mut deviations = Deviations::default();
            prop_assert_eq!(Info::parse(&info.to_part().content, &mut deviations).unwrap(), info);
            prop_assert!(deviations.is_empty());
        }
    }
}
