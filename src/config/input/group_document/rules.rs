//! Who may do what, by a rule set (RFC 4745). A member has a right if any rule that matches them
//! grants it, and a rule matches if all of its conditions do.

use std::collections::{HashMap, HashSet};

use super::fields::{Fields, Reader, is_named};
use crate::config::error::{Result, all, each};
use crate::config::value::uri;
use crate::directory::{Right, Rights};
use crate::mcptt::identity::UserId;
use crate::mcptt::xml::Element;
use crate::sip::syntax::Shown;

/// The rights that a group document decides. The others belong to the user profile.
const ACTIONS: [(&str, Right); 6] = [
    ("allow-initiate-conference", Right::Initiate),
    ("join-handling", Right::Join),
    ("on-network-allow-conference-state", Right::ConferenceState),
    ("allow-MCPTT-emergency-call", Right::EmergencyCall),
    ("allow-imminent-peril-call", Right::ImminentPerilCall),
    ("allow-MCPTT-emergency-alert", Right::EmergencyAlert),
];
/// Each `<many>` and each `<except>` of a domain is tried on every member.
const MAX_DOMAINS: usize = 256;

#[derive(Default)]
pub(super) struct Rules {
    to_all: Rights,
    by_user: HashMap<UserId, Rights>,
    /// The rules in which every condition has a `<many>`.
    open: Vec<(Vec<Identities>, Rights)>,
    domains: usize,
}

/// One `<identity>` (RFC 4745 7.1).
#[derive(Default)]
struct Identities {
    ones: HashSet<UserId>,
    manys: Vec<Many>,
}

#[derive(Default)]
struct Many {
    domain: Option<String>,
    except_users: HashSet<UserId>,
    except_domains: Vec<String>,
}

impl Rules {
    pub fn read(reader: &mut Reader, ruleset: &Element) -> Result<Self> {
        let mut rules = Self::default();
        each(reader.only(ruleset, "rule").into_iter().map(|rule| rules.add(reader, rule)))?;
        Ok(rules)
    }

    pub fn denied_to(&self, user: &UserId) -> impl Iterator<Item = Right> {
        let open = self.open.iter().filter(|(conditions, _)| meets(user, conditions));
        let own = self.by_user.get(user).copied().unwrap_or_default();
        let granted = open.fold(self.to_all | own, |granted, (_, more)| granted | *more);
        ACTIONS.into_iter().map(|(_, right)| right).filter(move |&right| !granted.contains(right))
    }

    pub fn let_anyone_in(&self) -> bool {
        let open = self.open.iter().map(|(_, granted)| granted);
        let mut grants = open.chain(self.by_user.values()).chain([&self.to_all]);
        grants.any(|granted| granted.contains(Right::Initiate) || granted.contains(Right::Join))
    }

    fn add(&mut self, reader: &mut Reader, rule: &Element) -> Result<()> {
        let mut parts = Fields::of(reader, rule);
        let (conditions, actions) = (parts.take("conditions")?, parts.take("actions")?);
        parts.take("transformations")?;
        parts.finish();
        let granted = actions.map_or(Ok(Rights::default()), |it| read_actions(reader, it))?;
        let mut identities = Vec::new();
        for condition in conditions.iter().flat_map(|conditions| &conditions.children) {
            if is_named(condition, "identity") {
                identities.push(self.read_identities(reader, condition)?);
            } else if !is_named(condition, "is-list-member") {
                // RFC 4745 7: a condition that is not understood is false.
                let name = Shown(&condition.name);
                let words = "is not supported by this version, so its rule grants nothing";
                reader.warn(condition, format_args!("the condition <{name}> {words}"));
                return Ok(());
            }
        }
        match identities.iter().find(|identities| identities.manys.is_empty()) {
            Some(named) => {
                for user in named.ones.iter().filter(|user| meets(user, &identities)) {
                    let own = self.by_user.entry(user.clone()).or_default();
                    *own = *own | granted;
                }
            }
            None if identities.is_empty() => self.to_all = self.to_all | granted,
            None => self.open.push((identities, granted)),
        }
        Ok(())
    }

    fn read_identities(&mut self, reader: &mut Reader, identity: &Element) -> Result<Identities> {
        let mut identities = Identities::default();
        for child in &identity.children {
            if is_named(child, "one") {
                identities.ones.insert(user_in(reader, child)?);
            } else if is_named(child, "many") {
                let many = Many::read(reader, child)?;
                self.domains += 1 + many.except_domains.len();
                if self.domains > MAX_DOMAINS {
                    let message = format!("a rule set may name {MAX_DOMAINS} domains at most");
                    return Err(reader.place(child).error(message).under("many"));
                }
                identities.manys.push(many);
            } else {
                reader.warn(child, format_args!("<{}> matches nobody", Shown(&child.name)));
            }
        }
        Ok(identities)
    }
}

fn read_actions(reader: &mut Reader, actions: &Element) -> Result<Rights> {
    let mut fields = Fields::of(reader, actions);
    let granted =
        all(ACTIONS
            .map(|(name, right)| Ok(fields.boolean(name)?.and_then(|it| it.then_some(right)))))?;
    fields.finish();
    Ok(granted.into_iter().flatten().collect())
}

fn user_in(reader: &Reader, element: &Element) -> Result<UserId> {
    uri::user_id(&reader.attribute(element, "id")?).map_err(|error| error.under(&element.name))
}

fn meets(user: &UserId, conditions: &[Identities]) -> bool {
    conditions.iter().all(|it| it.ones.contains(user) || it.manys.iter().any(|it| it.has(user)))
}

impl Many {
    fn read(reader: &mut Reader, element: &Element) -> Result<Self> {
        let domain = |element: &Element| element.attribute("domain").map(str::to_owned);
        let mut many = Self { domain: domain(element), ..Self::default() };
        for except in reader.only(element, "except") {
            many.except_domains.extend(domain(except));
            if domain(except).is_none() || except.attribute("id").is_some() {
                many.except_users.insert(user_in(reader, except)?);
            }
        }
        Ok(many)
    }

    /// A `tel:` URI is in no domain.
    fn has(&self, user: &UserId) -> bool {
        let uri = user.uri();
        let is_in = |domain: &String| uri.is_sip() && uri.host.eq_ignore_ascii_case(domain);
        self.domain.as_ref().is_none_or(is_in)
            && !self.except_users.contains(user)
            && !self.except_domains.iter().any(is_in)
    }
}
