//! Three nodes behind Kamailio's dispatcher, with the files that `packaging/scaling` gives to users.

use std::cell::Cell;
use std::collections::HashSet;
use std::net::SocketAddrV4;

use nix::sys::signal::Signal;

use crate::http::phone::{Edits, edited};
use crate::support::{
    Call, Daemon, Kamailio, LOCALHOST, Loopback, Message, Peer, mcpttd, wait_for,
};

const KAMAILIO: &str = include_str!("../../packaging/scaling/kamailio.cfg");
const NODES: &str = include_str!("../../packaging/scaling/nodes.list");
const MCPTTD: &str = include_str!("../../packaging/scaling/mcpttd.toml");

/// Enough for each node to have some. Alice, carol and a member of its own name are in each.
const GROUPS: [&str; 6] = ["fire", "police", "rescue", "harbour", "rail", "road"];
const FIRST_PORT: u16 = 5071;
/// Both are longer than what is shipped, so that no node is taken for dead on a slow machine.
const NO_DEATHS: &str = "SILENCE_MS=30000";
const SLOW_DEATHS: &str = "SILENCE_MS=4000";
const AS_CAROL: (&str, &str) = ("<sip:alice@", "<sip:carol@");

struct Cluster {
    nodes: Vec<Daemon>,
    kamailio: Kamailio,
    config: String,
    host: Loopback,
    peers: Cell<u32>,
}

/// A group's call, which alice has made.
struct Talk {
    group: &'static str,
    alice: Peer,
    member: Peer,
    ok: Message,
}

impl Cluster {
    fn start(defines: &[&str]) -> (Self, [Peer; 6]) {
        let (host, members) = (Loopback::claim(), [LOCALHOST; 6].map(Peer::udp));
        let moved = |text: &str| text.replace("127.0.0.1", &host.ip.to_string());
        let mut config = moved(MCPTTD) + "plane = 'none'\n";
        for (group, member) in GROUPS.iter().zip(&members) {
            config += &format!(
                "[[user]]\nid = 'sip:{group}-1@example.org'\ncontact = '{}'\n\
                 [[group]]\nid = 'sip:{group}@example.org'\nmax_participants = 9\nmembers = [\
                 'sip:alice@example.org', 'sip:carol@example.org', 'sip:{group}-1@example.org']\n",
                member.uri()
            );
        }
        // Nobody answers there.
        for user in ["alice", "carol"] {
            let contact = host.port(9);
            config +=
                &format!("[[user]]\nid = 'sip:{user}@example.org'\ncontact = 'sip:{contact}'\n");
        }
        let nodes = (0..3).map(|node| start_node(&config, &host, node)).collect();
        // One worker keeps the messages of different transactions in order.
        let defines = [defines, &["WORKERS=1"]].concat();
        let files = [("nodes.list", &*moved(NODES))];
        let kamailio = Kamailio::start(host.port(5060), &moved(KAMAILIO), &files, &defines);
        (Self { nodes, kamailio, config, host, peers: Cell::new(0) }, members)
    }

    fn address(&self) -> SocketAddrV4 {
        self.host.port(5060)
    }

    /// Kamailio needs branches to be unique even among different peers (RFC 3261 8.1.1.7).
    fn peer(&self) -> Peer {
        let mut peer = Peer::udp_to(self.address().into());
        self.peers.set(self.peers.get() + 1);
        peer.requests = 100 * self.peers.get();
        peer
    }

    fn call(&self, group: &'static str, mut member: Peer) -> Talk {
        let mut alice = self.peer();
        alice.invite(group);
        member.answer();
        Talk { group, ok: alice.confirm(), alice, member }
    }

    /// A call in each group. Every node has some.
    fn call_all(&self, members: [Peer; 6]) -> Vec<Talk> {
        let talks: Vec<_> = GROUPS.into_iter().zip(members).map(|(a, b)| self.call(a, b)).collect();
        assert_eq!(talks.iter().map(Talk::node).collect::<HashSet<_>>().len(), 3);
        talks
    }

    /// Carol calls the group, and must find herself in this very call.
    #[track_caller]
    fn joins(&self, talk: &Talk, edits: Edits<'_>) {
        let mut carol = self.peer();
        let invite = edited(&carol.invitation(talk.group), &[&[AS_CAROL], edits].concat());
        carol.send(invite);
        carol.receive("100");
        let ok = carol.confirm();
        assert_eq!(ok.contact(), talk.ok.contact(), "{edits:?}");
        carol.bye(&ok);
    }

    /// The status of the final response to carol's INVITE.
    fn refusal(&self, group: &str, edits: Edits<'_>) -> String {
        let mut carol = self.peer();
        let invite = edited(&carol.invitation(group), &[&[AS_CAROL], edits].concat());
        carol.send(invite);
        let mut statuses = std::iter::repeat_with(|| carol.next().kind().to_owned());
        statuses.find(|status| status != "100").unwrap()
    }

    fn awaits(&self, node: usize, news: &str) {
        let line = format!("node sip:{} is {news}", self.host.port(FIRST_PORT + node as u16));
        wait_for(&line, || self.kamailio.process.read("stderr").contains(&line).then_some(()));
    }
}

fn start_node(config: &str, host: &Loopback, node: usize) -> Daemon {
    let listen = host.port(FIRST_PORT + node as u16).to_string();
    let settings = [("MCPTTD__SIP__LISTEN", &*listen), ("MCPTTD__SIP__T1", "30s")];
    Daemon::start_with(config, mcpttd().envs(settings))
}

impl Talk {
    /// By the port in the session identity.
    fn node(&self) -> usize {
        let port = self.ok.contact().rsplit(':').next().unwrap().split(';').next().unwrap();
        usize::from(port.parse::<u16>().unwrap() - FIRST_PORT)
    }

    /// This call is released, and the one that `caller` has asked for takes its place.
    fn gives_way_to(&mut self, caller: &mut Peer) -> Message {
        self.alice.grant("BYE");
        // The end of the old call and the invitation to the new one come in either order.
        let mut methods = [(); 3].map(|()| self.member.grant_any().kind().to_owned());
        methods.sort();
        assert_eq!(methods, ["ACK", "BYE", "INVITE"]);
        caller.confirm()
    }

    fn hang_up(mut self) {
        self.alice.bye(&self.ok);
        self.member.grant("BYE");
    }
}

#[test]
fn the_shipped_timers_bring_a_call_to_a_live_node_within_5_s_of_a_death() {
    let value = |name: &str| -> u32 {
        let mut lines = KAMAILIO.lines().filter_map(|line| line.strip_prefix("#!trydef "));
        lines.find_map(|line| line.strip_prefix(name)).unwrap().trim().parse().unwrap()
    };
    // The next probe leaves and times out. An INVITE that left just before that times out too.
    let timers = [1000 * value("PROBE_S"), value("SILENCE_MS"), value("SILENCE_MS")];
    // Kamailio's clock ticks 16 times a second, so each may be a tick late.
    assert!(timers.iter().map(|ms| ms + 63).sum::<u32>() < 5000, "{timers:?}");
}

#[test]
fn a_group_has_one_call_however_it_is_spelt() {
    let (cluster, members) = Cluster::start(&[NO_DEATHS]);
    for talk in cluster.call_all(members) {
        let (group, session) = (talk.group, talk.ok.contact());
        let id = format!("sip:{group}@example.org");
        let element = format!("<mcptt-request-uri><mcpttURI>{id}</mcpttURI></mcptt-request-uri>");
        let escaped = format!("sip:%{:x}{}@example.org;x=1", group.as_bytes()[0], &group[1..]);
        let prefixed = format!(
            "<m:mcptt-request-uri\r\n xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'\r\n type='Normal' >\r\n\
             <m:mcpttURI\r\n>\r\n\t{id}\r\n</m:mcpttURI\r\n>\r\n</m:mcptt-request-uri>"
        );
        let binary = "--part\r\nContent-Type: application/octet-stream\r\n\
                      Content-Disposition: render;handling=optional\r\n\r\n\0\r\n--part\r\n";
        for edit in [
            (&*id, &*format!("SIP:{group}@Example.ORG")),
            (&id, &escaped),
            (&element, &prefixed),
            (&element, &format!("<mcptt-request-uri>{id}</mcptt-request-uri>")),
            ("<session-type>", "<!-- <session-type>private</session-type> --><session-type>"),
            ("--part\r\n", binary),
            ("sip:controlling@example.org", &id),
            ("sip:controlling@example.org", session),
        ] {
            cluster.joins(&talk, &[edit]);
        }
        // What only an XML parser can read is refused, and not sent to a node by guesswork.
        let decoy = format!("<!-- {} -->{element}", element.replace(group, "other"));
        let reference = format!("sip:&#{};{}@example.org", group.as_bytes()[0], &group[1..]);
        for edit in [(&*element, &*decoy), (&id, &reference), (&id, &format!("<![CDATA[{id}]]>"))] {
            assert_eq!(cluster.refusal(group, &[edit]), "400", "{edit:?}");
        }
        talk.hang_up();
    }
}

#[test]
fn affiliations_alerts_and_rosters_reach_the_node_of_their_group() {
    let (cluster, members) = Cluster::start(&[NO_DEATHS]);
    for mut talk in cluster.call_all(members) {
        let group = talk.group;
        let (mut carol, id) = (cluster.peer(), format!("sip:{group}@example.org"));
        let request = |peer: &mut Peer, method, headers: &str, params: &str, part: &str| {
            let headers = format!(
                "Contact: <{}>\r\nAccept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"\r\n\
                 {headers}Content-Type: multipart/mixed;boundary=b\r\n",
                peer.uri()
            );
            let body = format!(
                "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
                 <mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params><mcptt-request-uri>\
                 <mcpttURI>{id}</mcpttURI></mcptt-request-uri>{params}</mcptt-Params></mcpttinfo>\r\n\
                 {part}--b--\r\n"
            );
            let request = peer.request(method, &headers, &body);
            peer.send(request.replace(AS_CAROL.0, AS_CAROL.1));
            peer.receive("200")
        };

        let presence = "Event: presence\r\nExpires: 4294967295\r\n";
        let pidf = format!(
            "--b\r\nContent-Type: application/pidf+xml\r\n\r\n\
             <presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:m='urn:3gpp:ns:mcpttPresInfo:1.0' \
             entity='{id}'><tuple id='sip:carol@example.org'><status>\
             <m:affiliation client='urn:radio:7'/></status></tuple></presence>\r\n"
        );
        let published = request(&mut carol, "PUBLISH", presence, "", &pidf);
        let condition = format!("{presence}SIP-If-Match: {}\r\n", published.header("SIP-ETag"));
        let refresh = carol.request("PUBLISH", &condition, "");
        carol.send(refresh.replace(AS_CAROL.0, AS_CAROL.1));
        carol.receive("200");
        request(&mut carol, "SUBSCRIBE", "Event: presence\r\nExpires: 0\r\n", "", "");
        let notify = carol.grant("NOTIFY");
        assert!(notify.body.contains("urn:radio:7"), "{notify:#?}");
        let node = cluster.nodes[talk.node()].address.to_string();
        assert!(notify.contact().contains(&node), "{notify:#?}");

        cluster.joins(&talk, &[]);
        let mut watcher = cluster.peer();
        let headers =
            format!("Contact: <{}>\r\nEvent: conference\r\nExpires: 0\r\n", watcher.uri());
        let subscribe = watcher.request("SUBSCRIBE", &headers, "");
        watcher.send(subscribe.replacen("sip:controlling@example.org", talk.ok.contact(), 1));
        watcher.receive("200");
        assert!(watcher.grant("NOTIFY").body.contains(&format!("sip:{group}-1@")));

        let alert = "<alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind>";
        request(&mut cluster.peer(), "MESSAGE", "", alert, "");
        assert!(talk.member.grant("MESSAGE").values("Via")[1].contains(&node));
    }
}

#[test]
fn a_private_call_runs_on_any_node_and_nobody_gets_round_the_dispatcher() {
    let (cluster, [mut member, ..]) = Cluster::start(&[NO_DEATHS]);
    let options = format!("--user alice --server {}", cluster.address());
    let mut alice =
        Call::start(&options, "call fire-1 --private\nexpect established\nexpect ended");
    let invite = member.answer();
    alice.event("established");
    member.leave(&invite);
    alice.passes();

    let mut direct = Peer::udp_to(cluster.nodes[0].address);
    let invite = direct.invitation("fire");
    direct.send(invite);
    assert!(direct.receive("403").header("Warning").contains("sip.trusted"));
}

#[test]
fn the_groups_of_a_killed_node_call_again_and_no_others_move_even_when_it_is_back() {
    let (mut cluster, members) = Cluster::start(&[SLOW_DEATHS]);
    let (lost, kept): (Vec<_>, Vec<_>) =
        cluster.call_all(members).into_iter().partition(|talk| talk.node() == 0);
    cluster.nodes[0].process.signal(Signal::SIGKILL);
    cluster.nodes[0].process.wait();

    // These calls are made before the dispatcher knows, and nobody repeats them.
    let mut callers: Vec<_> = lost.iter().map(|_| cluster.peer()).collect();
    callers.iter_mut().zip(&lost).for_each(|(alice, talk)| alice.invite(talk.group));
    kept.iter().for_each(|talk| cluster.joins(talk, &[]));
    cluster.awaits(0, "dead");
    let mut moved = Vec::new();
    for (mut old, mut alice) in lost.into_iter().zip(callers) {
        let ok = old.gives_way_to(&mut alice);
        old.alice.send_in_dialog(&old.ok, "BYE", 2);
        old.alice.receive("481");
        let rejoin = [("sip:controlling@example.org", old.ok.contact())];
        assert_eq!(cluster.refusal(old.group, &rejoin), "404");
        moved.push(Talk { ok, alice, ..old });
    }

    cluster.nodes[0] = start_node(&cluster.config, &cluster.host, 0);
    cluster.awaits(0, "back");
    for talk in moved.into_iter().chain(kept) {
        cluster.joins(&talk, &[]);
        talk.hang_up();
    }
}

#[test]
fn the_calls_of_a_stalled_node_are_released_so_that_none_lives_on_beside_its_successor() {
    let (cluster, members) = Cluster::start(&[SLOW_DEATHS]);
    let mut old = cluster.call_all(members).swap_remove(0);
    let stalled = &cluster.nodes[old.node()];
    stalled.process.signal(Signal::SIGSTOP);
    let mut alice = cluster.peer();
    alice.invite(old.group);
    let mut new = Talk { ok: old.gives_way_to(&mut alice), alice, ..old };
    stalled.process.signal(Signal::SIGCONT);
    stalled.logs(&["call ended", &format!("sip:{}@", new.group)]);
    cluster.joins(&new, &[]);
    // The node has since accepted that INVITE too, but its 200 must not come ahead of this one.
    new.alice.bye(&new.ok);
}

#[test]
fn a_source_that_is_not_trusted_is_refused() {
    let (cluster, _) = Cluster::start(&[NO_DEATHS, "TRUSTED=\"127.0.0.2/32\""]);
    assert_eq!(cluster.refusal("fire", &[]), "403");
}

#[test]
fn a_core_may_call_over_tcp_and_gets_the_invitations() {
    let mut core = Peer::udp(LOCALHOST);
    let (cluster, _) = Cluster::start(&[NO_DEATHS, &format!("CORE=\"sip:{}\"", core.sent_by)]);
    let mut alice = Peer::tcp_to(cluster.address().into());
    alice.invite("fire");
    core.grant("INVITE");
    let ok = alice.confirm();
    alice.bye(&ok);
}
