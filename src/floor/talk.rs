//! A floor request that crosses from one server to another: in Track Info (TS 24.380 8.2.3.13), and
//! in the body of an INFO (TS 24.379 F.5).

use bytes::Bytes;

use super::packet::indicator;
use crate::mcptt::identity::Identity;
use crate::mcptt::xml::{DECLARATION, Element, Escaped, boolean};
use crate::sip::body::Part;

pub(crate) const MEDIA_TYPE: &str = "application/vnd.3gpp.mcptt-floor-request+xml";
pub(crate) const INFO_PACKAGE: &str = "g.3gpp.mcptt-floor-request";
const NAMESPACE: &str = "urn:3gpp:ns:mcpttFloorRequest:1.0";
const PARTICIPANT_TYPE: &str = "unknown";
/// Each server on the way adds one, so a request with more is going round in a circle.
const MAX_REFERENCES: usize = 16;

/// A talk burst that goes on while its call is merged into another.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talk {
    /// The ID under which the talker may be shown.
    pub user: String,
    /// That of their speech.
    pub ssrc: u32,
    /// The floor priority that they were granted.
    pub priority: u8,
    /// The Floor Indicator of their request (TS 24.380 8.2.3.15).
    pub indicator: u16,
    /// Whether they can wait in a queue.
    pub queueing: bool,
    /// Their temporary identifiers in Track Info, that of the last server on the way last.
    pub references: Vec<u32>,
}

impl Talk {
    /// Takes `queueing` and `references` from the value of a Track Info field, if it names anyone.
    pub(crate) fn in_track_info(value: &[u8]) -> Option<Self> {
        let [queueing, type_len, rest @ ..] = value else { return None };
        let (references, _) = rest.get(usize::from(*type_len).next_multiple_of(4)..)?.as_chunks();
        (1..=MAX_REFERENCES).contains(&references.len()).then(|| Self {
            queueing: *queueing == 1,
            references: references.iter().copied().map(u32::from_be_bytes).collect(),
            ..Self::default()
        })
    }

    pub(crate) fn track_info(&self) -> Bytes {
        let mut value = vec![self.queueing.into(), PARTICIPANT_TYPE.len() as u8];
        value.extend(PARTICIPANT_TYPE.bytes());
        value.resize(2 + PARTICIPANT_TYPE.len().next_multiple_of(4), 0);
        value.extend(self.references.iter().flat_map(|reference| reference.to_be_bytes()));
        value.into()
    }

    /// The error says in words what is wrong with the body.
    pub(crate) fn parse(content: &[u8]) -> Result<Self, String> {
        let root = Element::parse(content)?;
        if !root.is(NAMESPACE, "mcptt-floor-request") {
            return Err(format!("its root is not <mcptt-floor-request> in {NAMESPACE}"));
        }
        let track = child(&root, "track-info").ok_or("it has no <track-info>")?;
        let references = track.children_named(NAMESPACE, "floor-participant-reference");
        let references = references.map(number).collect::<Result<Vec<_>, _>>()?;
        if !(1..=MAX_REFERENCES).contains(&references.len()) {
            return Err(format!("it needs 1 to {MAX_REFERENCES} participant references"));
        }
        let user = child(&root, "user-id").ok_or("it has no <user-id>")?.text();
        let user = Identity::parse(user).map_err(|error| format!("<user-id> is no ID: {error}"))?;
        let flag = |element: &Element| boolean(element.text());
        Ok(Self {
            user: user.to_string(),
            ssrc: number(child(&root, "ssrc").ok_or("it has no <ssrc>")?)?,
            priority: child(&root, "floor-priority").map_or(Ok(0), number)?,
            indicator: child(&root, "floor-indicator").map_or(Ok(indicator::NORMAL), number)?,
            queueing: child(track, "queueing-capability").and_then(flag).unwrap_or(false),
            references,
        })
    }

    pub(crate) fn to_part(&self) -> Part {
        let Self { ssrc, priority, indicator, .. } = self;
        let (user, queueing) = (Escaped(&self.user), u8::from(self.queueing));
        let line =
            |it| format!("<floor-participant-reference>{it}</floor-participant-reference>\r\n");
        let references: String = self.references.iter().map(line).collect();
        let xml = format!(
            "{DECLARATION}<mcptt-floor-request xmlns=\"{NAMESPACE}\">\r\n\
             <floor-type>general</floor-type>\r\n<ssrc>{ssrc}</ssrc>\r\n\
             <floor-priority>{priority}</floor-priority>\r\n<user-id>{user}</user-id>\r\n\
             <track-info>\r\n<queueing-capability>{queueing}</queueing-capability>\r\n\
             <participant-type>{PARTICIPANT_TYPE}</participant-type>\r\n{references}</track-info>\r\n\
             <floor-indicator>{indicator}</floor-indicator>\r\n</mcptt-floor-request>"
        );
        Part::new(MEDIA_TYPE, xml)
    }
}

fn child<'a>(parent: &'a Element, name: &'a str) -> Option<&'a Element> {
    parent.children_named(NAMESPACE, name).next()
}

fn number<T: std::str::FromStr>(element: &Element) -> Result<T, String> {
    element.text().parse().map_err(|_| format!("<{}> is no number in its range", element.name))
}
