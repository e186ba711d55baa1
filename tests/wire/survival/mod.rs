//! What no peer and no crash may do: hold up other calls, use up the memory, or outlast a restart.

mod floods;
mod limits;
mod restart;
mod stalls;

use crate::http::phone::{Phone, floor};
use crate::media::site::{Site, group};
use crate::support::{Authority, Daemon, Message, Peer};

/// The name in the daemon's certificate.
const NAME: &str = "mc.test";
const CHAT: (&str, &str) = (">prearranged<", ">chat<");
/// The most memory that the server may ever hold, in MiB, beside what a test allows for queues.
const MEMORY_CAP: u64 = 96;

/// A server with TLS and the relay, in whose chat group `lobby` alice and bob have a call over TCP.
/// Carol and dave are free to use the chat group `yard`.
struct Scene {
    server: Daemon,
    ca: Authority,
    bystanders: [(Phone, Message); 2],
    rounds: u16,
    _site: Site,
}

impl Scene {
    fn start(settings: &str) -> Self {
        let (site, ca) = (Site::new(), Authority::new("lab"));
        let tls = format!("[tls]\nlisten = '{}'\n{}", site.sip().ip(), ca.issue(NAME).toml());
        let [lobby, yard] = [("lobby", ["alice", "bob"]), ("yard", ["carol", "dave"])]
            .map(|(name, members)| group(name, members) + "\nkind = 'chat'");
        let server = site.start(&[settings, &tls, &lobby, &yard]);
        let bystanders = ["alice", "bob"].map(|name| {
            let mut phone = Phone::new(name, Peer::tcp_to(server.address));
            phone.invite("lobby", &[CHAT]);
            let ok = phone.confirm();
            (phone, ok)
        });
        Self { server, ca, bystanders, rounds: 0, _site: site }
    }

    fn tcp(&self) -> Peer {
        Peer::tcp_to(self.server.address)
    }

    fn tls(&self) -> Peer {
        Peer::tls_to(self.server.tls_address(), NAME, self.ca.client(None))
    }

    /// The call in `lobby` still has its signalling, its floor and its speech.
    #[track_caller]
    fn call_goes_on(&mut self) {
        self.rounds += 1;
        let cseq = u32::from(self.rounds) + 1;
        for (phone, ok) in &mut self.bystanders {
            phone.sip.send_in_dialog(ok, "OPTIONS", cseq);
            // With a short T1, the 200 to the INVITE may have been repeated.
            let mut responses = std::iter::repeat_with(|| phone.sip.next());
            let response = responses.find(|it| it.header("CSeq") != "1 INVITE").unwrap();
            assert_eq!(response.kind(), "200", "{response:#?}");
        }
        let [(alice, _), (bob, _)] = &self.bystanders;
        let (ssrc, frames) = (alice.take_floor(), self.rounds * 5..self.rounds * 5 + 5);
        alice.says(frames.clone());
        bob.plays(&ssrc, frames);
        alice.press(floor::RELEASE | floor::ASKS_FOR_ACK);
        alice.hears(floor::ACK);
    }

    /// The call goes on, and the server's resident memory has never passed the cap.
    #[track_caller]
    fn has_survived(mut self, mib_for_queues: u64) {
        self.call_goes_on();
        let status = format!("/proc/{}/status", self.server.process.id());
        let status = std::fs::read_to_string(status).unwrap();
        let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        let mib = peak.parse::<u64>().unwrap() / 1024;
        println!("the peak was {mib} MiB");
        assert!(mib < MEMORY_CAP + mib_for_queues, "the server has held {mib} MiB");
    }
}
