//! The users and groups of all files together, and the rules that span them.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{group, partner, user};
use crate::config::Config;
use crate::config::error::{Result, each};
use crate::config::input::group_document::Document;
use crate::config::input::{Node, Value};
use crate::directory::temporary::{Homed, Parents};
use crate::directory::{Directory, Group, Partner, User};
use crate::mcptt::identity::{Identity, UserId};

/// Each user and group comes with the table that defined it, for the sake of errors.
#[derive(Default)]
pub(super) struct Roster<'a> {
    users: Vec<(User, &'a Node)>,
    groups: Vec<(Arc<Group>, &'a Node)>,
    partners: Vec<Partner>,
    /// Users, groups and partners share one space of IDs.
    ids: HashMap<Identity, (&'static str, &'a Node)>,
    /// One copy of each user's ID, so that it takes up memory once however many groups list it.
    user_ids: HashSet<UserId>,
    ignored: Vec<String>,
}

impl<'a> Roster<'a> {
    pub fn add(&mut self, layer: &'a Node) -> Result<()> {
        self.ids.reserve(tables(layer, "user").len() + tables(layer, "group").len());
        let users = each(tables(layer, "user").iter().map(|node| self.add_user(node)));
        let groups = each(
            tables(layer, "group").iter().map(|node| self.add_group(node, group::read(node)?)),
        );
        let partners = each(tables(layer, "partner").iter().map(|node| self.add_partner(node)));
        let all = [(users, "user"), (groups, "group"), (partners, "partner")];
        each(all.map(|(outcome, key)| outcome.map_err(|error| error.under(key))))
    }

    fn add_partner(&mut self, node: &'a Node) -> Result<()> {
        let partner = partner::read(node)?;
        self.claim(&partner.psi, "partner", node, "psi")?;
        each(partner.groups.iter().map(|id| self.claim(id, "partner's group", node, "groups")))?;
        self.partners.push(partner);
        Ok(())
    }

    pub fn add_document(&mut self, document: &'a Document, affiliated: bool) -> Result<()> {
        self.ignored.extend_from_slice(&document.warnings);
        let add = |node| self.add_group(node, group::read_documented(node, affiliated)?);
        each(document.groups.iter().map(add)).map_err(|error| error.under("group"))
    }

    fn add_user(&mut self, node: &'a Node) -> Result<()> {
        let mut user = user::read(node)?;
        self.share(&mut user.id);
        self.claim(&user.id, "user", node, "id")?;
        if let Some(public_id) = user.account.public_id.as_ref().filter(|id| **id != user.id.0) {
            self.claim(public_id, "user's public identity", node, "public_id")?;
        }
        self.users.push((user, node));
        Ok(())
    }

    fn add_group(
        &mut self,
        node: &'a Node,
        (mut group, warning): (Group, Option<String>),
    ) -> Result<()> {
        self.claim(&group.id, "group", node, "id")?;
        group.members.swap_ids(|id| self.share(id));
        self.groups.push((Arc::new(group), node));
        self.ignored.extend(warning);
        Ok(())
    }

    fn share(&mut self, id: &mut UserId) {
        match self.user_ids.get(id) {
            Some(other) if other.as_str() == id.as_str() => *id = other.clone(),
            _ => drop(self.user_ids.insert(id.clone())),
        }
    }

    fn claim(
        &mut self,
        id: &Identity,
        noun: &'static str,
        node: &'a Node,
        key: &'static str,
    ) -> Result<()> {
        match self.ids.entry(id.clone()) {
            Entry::Vacant(free) => {
                free.insert((noun, node));
                Ok(())
            }
            Entry::Occupied(taken) => {
                let (noun, first) = taken.get();
                let first = first.place_of("id");
                let message = format!(
                    "{id} is already defined as a {noun} at {first}; remove one or change its ID"
                );
                Err(node.place_of(key).error(message).under(key))
            }
        }
    }

    /// The rules that need the final settings, or all the groups.
    pub fn check(&self, config: &Config) -> Result<()> {
        let routes = self.users.iter().map(|(it, node)| user::check_route(it, node, config));
        let members = self.groups.iter().map(|(it, node)| self.no_member_is_a_group(it, node));
        each([
            each(routes).map_err(|error| error.under("user")),
            self.no_group_is(&config.controlling.psi),
            each(members),
            self.temporary_groups_fit(),
        ])
    }

    fn temporary_groups_fit(&self) -> Result<()> {
        let homed = |id: &Identity| match self.ids.get(id) {
            Some(("group", _)) => Homed::Here,
            Some(("partner's group", _)) => Homed::AtPartner,
            _ => Homed::Nowhere,
        };
        let (mut parents, mut checks) = (Parents::default(), Vec::new());
        for (group, node) in &self.groups {
            for (constituent, listed) in group.constituents.iter().zip(tables(node, "constituents"))
            {
                let added = parents.add(&group.id, constituent, homed(&constituent.id));
                let error = |misfit| listed.place_of("id").error(format!("{misfit}"));
                checks.push(added.map_err(|misfit| error(misfit).under("group.constituents")));
            }
        }
        for (group, node) in &self.groups {
            let Some(into) = &group.regrouped_into else { continue };
            let error = |misfit| node.place_of("regrouped_into").error(format!("{misfit}"));
            let checked = parents.check_regrouped(&group.id, into, homed(into));
            checks.push(checked.map_err(|misfit| error(misfit).under("group.regrouped_into")));
        }
        each(checks)
    }

    /// A Request-URI may be either, and has to pick one.
    fn no_group_is(&self, psi: &Identity) -> Result<()> {
        let Some(("group", node)) = self.ids.get(psi) else { return Ok(()) };
        let message = format!("{psi} is also controlling.psi; give the group an ID of its own");
        Err(node.place_of("id").error(message).under("group.id"))
    }

    fn no_member_is_a_group(&self, group: &Group, node: &Node) -> Result<()> {
        each(group.members.iter().zip(tables(node, "members")).map(|(member, listed)| {
            let Some(("group", other)) = self.ids.get(&member.id.0) else { return Ok(()) };
            let (id, other) = (&member.id, other.place_of("id"));
            let message = format!("{id} is the group defined at {other}; a member must be a user");
            Err(listed.place_of("id").error(message).under("group.members"))
        }))
    }

    pub fn move_into(self, config: &mut Config) {
        let users = self.users.into_iter().map(|(user, _)| user).collect();
        let groups = self.groups.into_iter().map(|(group, _)| group).collect();
        config.directory = Arc::new(Directory::new(users, groups, self.partners));
        config.ignored = self.ignored;
    }
}

/// The items under `key`, where a single one may stand without its list.
fn tables<'a>(parent: &'a Node, key: &str) -> &'a [Node] {
    match parent.get(key) {
        Some(Node { value: Value::List(items), .. }) => items,
        Some(single) => std::slice::from_ref(single),
        None => &[],
    }
}
