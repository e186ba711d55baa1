//! What a router holds that it should have let go of, once everyone has left.

use super::Router;
use crate::mcptt::presence;

impl Router {
    /// In words. Affiliations, subscriptions to them, emergencies and alerts are meant to last.
    pub fn leftovers(&mut self) -> Vec<String> {
        let mut left = Vec::new();
        for id in self.actors.ids() {
            let is_idle =
                self.actors.agent_of(id).is_some_and(|it| it.is_idle_but_for(presence::EVENT));
            let Some((actor, group)) = self.actors.at_home(id) else { continue };
            let (has_call, dialogs) = (actor.call().is_some(), actor.dialogs());
            if has_call || !is_idle || (dialogs == 0 && actor.facts().is_empty()) {
                let owner = group.map(|it| &it.0).or(self.actors.user_of(id).map(|it| &it.0));
                let call = if has_call { "a call" } else { "no call" };
                left.push(format!("the actor of {owner:?}, with {call} and {dialogs} dialogs"));
            }
        }
        let counts = [
            (self.endpoint.transactions(), "transactions"),
            (self.lobby.len(), "waiting requests"),
            (self.cx.calls.used(), "shares of limits.calls"),
        ];
        left.extend(counts.iter().filter(|it| it.0 > 0).map(|(n, what)| format!("{n} {what}")));
        left
    }
}
