//! `mcpttd call`, `mcpttd demo` and the IWF.

mod calls;
mod demo;
mod handsets;
mod iwf;
mod judged;
mod usage;

use crate::support::{Call, Daemon, Loopback, Sounds};

/// No timer runs out, however slow the machine is.
const PATIENT: &str = "[controlling]\ninvite_timeout = '10m'\n[floor]\nt1 = '10m'\nt2 = '10m'\nt3 = '10m'\nt4 = '10m'\n";

/// A strict server. Alice is at port 5071, and bob and carol are both at 5072.
struct Site {
    daemon: Daemon,
    sounds: Sounds,
    host: Loopback,
}

impl Site {
    /// `more` goes on in the table of the group `fire`.
    fn start(more: &str) -> Self {
        let host = Loopback::claim();
        let users = [("alice", 5071), ("bob", 5072), ("carol", 5072)].map(|(name, port)| {
            format!(
                "[[user]]\nid = 'sip:{name}@example.org'\ncontact = 'sip:{name}@{}'\n",
                host.port(port)
            )
        });
        let members =
            "members = ['sip:alice@example.org', 'sip:bob@example.org', 'sip:carol@example.org']";
        let config = format!(
            "[sip]\nlisten = '{}'\nt1 = '30s'\nstrict = true\n{PATIENT}{}\
             [[group]]\nid = 'sip:lobby@example.org'\nkind = 'chat'\n{members}\n\
             [[group]]\nid = 'sip:fire@example.org'\nmin_to_start = 2\n{members}\n{more}",
            host.port(5060),
            users.concat(),
        );
        Self { daemon: Daemon::start(&config), sounds: Sounds::new(), host }
    }

    /// ` @name` in the options or the script is a file among the sounds.
    fn client(&self, port: u16, options: &str, script: &str) -> Call {
        let options =
            format!("--server {} --listen {} {options}", self.daemon.address, self.host.port(port));
        Call::start(&self.sounds.at(&options), &self.sounds.at(script))
    }

    fn alice(&self, options: &str, script: &str) -> Call {
        self.client(5071, &format!("--user alice {options}"), script)
    }

    fn others(&self, options: &str, script: &str) -> Call {
        self.client(5072, &format!("--user bob --user carol {options}"), script)
    }
}
