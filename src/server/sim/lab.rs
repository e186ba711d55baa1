//! What a flow holds: the clock, the users, the log and the media plane.

use std::cell::{RefCell, RefMut};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use super::network::Network;
use super::plane::Recorder;
use super::setup::address_of;
use super::{Setup, Text, User, log, schema, seconds};

#[derive(Clone)]
pub struct Lab(Rc<RefCell<Network>>);

/// Prints what it takes to understand and replay a failure.
struct Witness(Lab, Option<u64>);

impl Drop for Witness {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "--- the log, with seed {:?}\n{}--- the server's last messages",
                self.1,
                log::text()
            );
            for message in self
                .0
                .0
                .try_borrow()
                .iter()
                .flat_map(|network| network.sent.iter().rev().take(40).rev())
            {
                eprintln!("{message:?} to {}", message.flow);
            }
        }
    }
}

impl Lab {
    pub(super) fn play(setup: &Setup, seed: Option<u64>, flow: impl FnOnce(&Self)) {
        log::restart();
        let lab = Self(Rc::new(RefCell::new(Network::new(setup, seed))));
        let _witness = Witness(lab.clone(), seed);
        flow(&lab);
        lab.expect_no_request();
        lab.finish();
    }

    /// Stops the server, and checks what must hold after any flow.
    fn finish(&self) {
        self.network().peers.values_mut().for_each(|peer| peer.manual.clear());
        self.network().router.stop();
        self.wait(200.0);
        let network = self.network();
        assert!(network.router.has_no_dialogs(), "a dialog is left");
        assert_eq!(network.router.load().0, 0, "a transaction is left");
        assert_eq!(network.plane.get().open_calls(), 0, "a call's media is left");
        for peer in network.peers.values().filter(|peer| !peer.is_gone) {
            let wrong = peer.invite_outcomes.iter().find(|(_, statuses)| statuses.len() != 1);
            assert_eq!(
                wrong, None,
                "an INVITE of {} did not get exactly one final response",
                peer.name
            );
        }
        let has_panicked = log::text().contains("an actor has panicked");
        assert_eq!(has_panicked, network.plane.get().has_broken, "an actor has panicked");
        schema::validate(&network.xml_bodies());
    }

    /// For what the other methods do not cover. Do not hold it across another call.
    pub fn network(&self) -> RefMut<'_, Network> {
        self.0.borrow_mut()
    }

    pub fn user(&self, name: &str) -> User {
        self.user_at(name, address_of(name))
    }

    pub fn users<const N: usize>(&self, names: [&str; N]) -> [User; N] {
        names.map(|name| self.user(name))
    }

    /// A peer at an address of the flow's choice: a proxy, a participating function, a stranger.
    pub fn user_at(&self, name: &str, address: SocketAddr) -> User {
        User::new(self.clone(), name, address)
    }

    pub fn plane(&self) -> Recorder {
        self.network().plane.clone()
    }

    pub fn now(&self) -> Duration {
        self.network().now
    }

    pub fn wait(&self, time: f64) {
        self.network().advance(seconds(time));
        self.network().settle();
    }

    /// Everything that the server has sent, repeats included.
    pub fn sent(&self) -> Vec<Text> {
        self.network().sent.clone()
    }

    pub fn log(&self) -> String {
        log::text()
    }

    /// Checks that some line of the log holds all these words.
    #[track_caller]
    pub fn expect_log(&self, words: &[&str]) {
        assert!(
            self.log().lines().any(|line| words.iter().all(|word| line.contains(word))),
            "no log line has {words:?}"
        );
    }

    /// Checks that the flow has looked at every request that the server sent, ACK aside.
    #[track_caller]
    pub fn expect_no_request(&self) {
        self.network().settle();
        for peer in self.network().peers.values() {
            if let Some(request) = peer
                .inbox
                .iter()
                .find(|message| message.status().is_none() && !message.is_request("ACK"))
            {
                panic!("{} got a request that the flow does not expect:\n{request}", peer.name);
            }
        }
    }

    /// Lets every transaction run out, and checks that the server then holds nothing at all.
    #[track_caller]
    pub fn expect_nothing_left(&self) {
        self.wait(100.0);
        self.expect_no_request();
        let network = self.network();
        assert_eq!(network.router.load(), (0, 0), "transactions or actors are left");
        assert_eq!(network.router.poll_timeout(), None, "a timer is left");
        assert_eq!(network.plane.get().open_calls(), 0, "a call's media is left");
    }
}
