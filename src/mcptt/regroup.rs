//! The body that creates or removes a regroup based on a preconfigured group (TS 24.379 F.7).

use std::collections::HashSet;

use super::identity::{GroupId, Identity, UserId};
use super::xml::{DECLARATION, Element, Escaped};
use crate::sip::body::Part;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

pub(crate) const MEDIA_TYPE: &str = "application/vnd.3gpp.mcptt-regroup+xml";
const NAMESPACE: &str = "urn:3gpp:ns:preconfiguredRegroup:1.0";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Regroup {
    pub is_removal: bool,
    pub id: GroupId,
    /// A creation has this, and either groups or users. None is listed twice.
    pub preconfigured: Option<GroupId>,
    pub groups: Vec<GroupId>,
    pub users: Vec<UserId>,
}

impl Regroup {
    pub fn parse(content: &[u8]) -> Result<Self, Refusal> {
        Element::parse(content).and_then(|root| Self::read(&root)).map_err(|why| {
            Refusal::new(400, "TS 24.379 F.7", format!("the regroup body is malformed: {why}"))
        })
    }

    fn read(root: &Element) -> Result<Self, String> {
        let params = root.children_named(NAMESPACE, "mcpttregroup-Params").next();
        let params = params.filter(|_| root.is(NAMESPACE, "mcpttregroup"));
        let params =
            params.ok_or(format!("it is no <mcpttregroup> with its parameters in {NAMESPACE}"))?;
        let ids = |outer, inner| identities(params, outer, inner);
        let action = params.children_named(NAMESPACE, "regroup-action").next().map(Element::text);
        let regroup = Self {
            is_removal: match action {
                Some("create") => false,
                Some("remove") => true,
                _ => return Err("<regroup-action> is neither create nor remove".to_owned()),
            },
            id: (ids("mcptt-regroup-uri", "mcptt-regroup-uri")?.pop().map(GroupId))
                .ok_or("it has no <mcptt-regroup-uri>")?,
            preconfigured: ids("preconfig-group-id", "preconfigured-group")?.pop().map(GroupId),
            groups: ids("groups-for-regroup", "group")?.into_iter().map(GroupId).collect(),
            users: ids("users-for-regroup", "user")?.into_iter().map(UserId).collect(),
        };
        let is_whole = regroup.preconfigured.is_some()
            && regroup.groups.is_empty() != regroup.users.is_empty();
        match regroup.is_removal || is_whole {
            true => Ok(regroup),
            false => {
                Err("a creation needs a preconfigured group, and either groups or users".to_owned())
            }
        }
    }

    pub fn to_part(&self) -> Part {
        let action = if self.is_removal { "remove" } else { "create" };
        let params = [
            element("preconfig-group-id", "preconfigured-group", self.preconfigured.as_deref()),
            element("mcptt-regroup-uri", "mcptt-regroup-uri", [&self.id.0]),
            element("groups-for-regroup", "group", self.groups.iter().map(|id| &id.0)),
            element("users-for-regroup", "user", self.users.iter().map(|id| &id.0)),
        ];
        let xml = format!(
            "{DECLARATION}<mcpttregroup xmlns=\"{NAMESPACE}\">\r\n<mcpttregroup-Params>\r\n{}\
             <regroup-action>{action}</regroup-action>\r\n</mcpttregroup-Params>\r\n</mcpttregroup>",
            params.concat()
        );
        Part::new(MEDIA_TYPE, xml)
    }
}

/// The IDs in each `<inner>` of `<outer>`, or in `<outer>` itself.
fn identities(params: &Element, outer: &str, inner: &str) -> Result<Vec<Identity>, String> {
    let holders = params.children_named(NAMESPACE, outer);
    let texts =
        holders.flat_map(|it| it.children_named(NAMESPACE, inner).chain([it])).map(Element::text);
    let read = |text| {
        Identity::parse(text).map_err(|error| format!("<{inner}> holds `{}`: {error}", Shown(text)))
    };
    let mut ids = texts.filter(|text| !text.is_empty()).map(read).collect::<Result<Vec<_>, _>>()?;
    let mut seen = HashSet::new();
    ids.retain(|id| seen.insert(id.clone()));
    Ok(ids)
}

fn element<'a>(outer: &str, inner: &str, ids: impl IntoIterator<Item = &'a Identity>) -> String {
    let items: String =
        ids.into_iter().map(|id| format!("<{inner}>{}</{inner}>", Escaped(id.as_str()))).collect();
    if items.is_empty() { items } else { format!("<{outer}>{items}</{outer}>\r\n") }
}
