//! One device's changes: lock, edit the candidate, validate, and commit with confirmation (RFC 6241, 8.3 and 8.4).
//!
//! Whoever holds the candidate's lock is the device's controller. The running datastore is locked only for a change.

use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use treegate_device::agent::Standing;
use treegate_device::dot1q::{
    Bridge, Changes, Claim, Failure, Reading, Session, Status, Synchronization, Verdict,
};
use treegate_model::network::{Dot1q, Switch, Target};

use crate::document::{self, Purpose};
use crate::edit::Edit;
use crate::facts::Facts;
use crate::models::{Models, Modules};
use crate::rpc::{Client, Error};
use crate::ssh::Ssh;
use crate::state;
use crate::tree::namespace;
use crate::xml::Element;

const CANDIDATE: &str = "<target><candidate/></target>";
const RUNNING: &str = "<target><running/></target>";
/// A change that is not confirmed is taken back after this many of the limit on an exchange.
const EXCHANGES_TO_CONFIRM: u64 = 4;

/// netconfd 2.13 never answers a request that it reads together with the `<hello>`.
const PAUSE_AFTER_HELLO: Duration = Duration::from_millis(500);

/// A module, one of its top nodes, and what to select in that. With nothing, all is.
type Subtree = (&'static str, &'static str, &'static str);

const INTERFACES: Subtree = ("ietf-interfaces", "interfaces", "");
const INTERFACES_STATE: Subtree = ("ietf-interfaces", "interfaces-state", "");
const BRIDGES: Subtree = ("ieee802-dot1q-bridge", "bridges", "");
const CONFIGURATION: [Subtree; 4] = [
    INTERFACES,
    BRIDGES,
    ("ieee802-dot1cb-stream-identification", "stream-identity", ""),
    ("ieee802-dot1cb-frer", "frer", ""),
];
const PORT_STATE: &str = "<interface><name/><oper-status/><speed/></interface>";

/// How far a change has come.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Idle,
    Edited,
    Committed,
}

struct Device {
    client: Client,
    node: Dot1q,
    modules: Modules,
    models: Models,
    timeout: Duration,
    has_lock: bool,
    stage: Stage,
    /// What the candidate has been changed to, until it is committed.
    edited: Option<Bridge>,
}

pub fn connect(device: Switch, timeout: Duration) -> BoxFuture<'static, Result<Box<dyn Session>, Failure>> {
    async move {
        let Target::Netconf(keys) = &device.target else {
            return Err(Failure::Lost("it has another target".to_owned()));
        };
        let ssh = Ssh::start(&device.address, keys).map_err(Failure::Lost)?;
        let mut client = Client::greet(ssh, timeout).await?;
        let mut modules = Modules::announced(&client.capabilities);
        if modules.is_netconfd() {
            tokio::time::sleep(PAUSE_AFTER_HELLO).await;
        }
        // Modules in YANG 1.1 are only in the library (RFC 7950, 5.6.4).
        if client.has("yang-library") {
            let tree = if client.has("yang-library:1.1") { "yang-library" } else { "modules-state" };
            let filter = format!(
                "<filter type=\"subtree\"><{tree} xmlns=\"{}\"/></filter>",
                namespace("ietf-yang-library")
            );
            modules.add_library(client.call("get", &filter).await?.at("data"));
        }
        let node = keys.node.clone();
        let models = modules.models(node.is_host);
        let device = Device {
            client,
            node,
            modules,
            models,
            timeout,
            has_lock: false,
            stage: Stage::Idle,
            edited: None,
        };
        Ok(Box::new(device) as Box<dyn Session>)
    }
    .boxed()
}

impl Device {
    /// Those of the subtrees whose modules it has. With no `source`, their state too.
    async fn get(&mut self, source: Option<&str>, subtrees: &[Subtree]) -> Result<Element, Failure> {
        let has_state_apart =
            self.modules.0.get("ietf-interfaces").is_some_and(|module| *module.revision < *"2018");
        let known = subtrees.iter().filter(|&&(module, top, _)| {
            self.modules.has(module) && (top != INTERFACES_STATE.1 || has_state_apart)
        });
        let selection: String = known
            .map(|(module, top, inner)| format!("<{top} xmlns=\"{}\">{inner}</{top}>", namespace(module)))
            .collect();
        let filter = format!("<filter type=\"subtree\">{selection}</filter>");
        let reply = match source {
            Some(source) => {
                self.client.call("get-config", &format!("<source><{source}/></source>{filter}")).await?
            }
            None => self.client.call("get", &filter).await?,
        };
        Ok(reply.children.into_iter().find(|child| child.name == "data").unwrap_or_default())
    }

    /// Returns the session that has the lock instead, if there is one.
    async fn lock(&mut self, target: &str) -> Result<Option<u32>, Failure> {
        match self.client.call("lock", target).await {
            Ok(_) => Ok(None),
            Err(Error::Refused { error, .. })
                if ["lock-denied", "resource-denied", "in-use"].contains(&&*error.at("error-tag").text) =>
            {
                Ok(Some(error.value("error-info/session-id").unwrap_or(0)))
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn claim(&mut self, claim: Claim) -> Result<Standing, Failure> {
        if !self.client.has("candidate") || !self.client.has("confirmed-commit") {
            return Err(Failure::Refused(
                "it lacks :candidate or :confirmed-commit, so a change could not be taken back".to_owned(),
            ));
        } else if self.has_lock {
            return Ok(Standing::Ours);
        }
        let mut holder = self.lock(CANDIDATE).await?;
        if let (Some(session), Claim::Bid { takes_over: true, .. }) = (holder, claim) {
            // With no session, someone has left changes in the candidate.
            match session {
                0 => self.client.call("discard-changes", "").await?,
                _ => self.client.call("kill-session", &format!("<session-id>{session}</session-id>")).await?,
            };
            holder = self.lock_once_free().await?;
        }
        if holder.is_some() {
            return Ok(Standing::Taken);
        } else if claim == Claim::Watch {
            self.client.call("unlock", CANDIDATE).await?;
            return Ok(Standing::Vacant);
        }
        self.has_lock = true;
        Ok(Standing::Ours)
    }

    /// A server may answer `<kill-session>` before that session's locks are gone.
    async fn lock_once_free(&mut self) -> Result<Option<u32>, Failure> {
        for _ in 0..20 {
            if self.lock(CANDIDATE).await?.is_none() {
                return Ok(None);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        self.lock(CANDIDATE).await
    }

    async fn difference(&mut self, wanted: &Bridge) -> Result<(Edit, Vec<String>), Failure> {
        let state = self.get(None, &[INTERFACES, INTERFACES_STATE, BRIDGES]).await?;
        let running = self.get(Some("running"), &CONFIGURATION).await?;
        let facts = Facts::read(&self.node, wanted, &state).map_err(Failure::Refused)?;
        let document = document::build(&self.node, wanted, &self.models, &facts, Purpose::Device)
            .map_err(Failure::Refused)?;
        Ok((Edit::between(&running, &document.root), document.warnings))
    }

    async fn edit(&mut self, wanted: &Bridge) -> Result<Changes, Failure> {
        let (mut edit, warnings) = self.difference(wanted).await?;
        if edit.lines.is_empty() {
            return Ok(Changes { lines: Vec::new(), warnings });
        }
        if let Some(session) = self.lock(RUNNING).await? {
            return Err(Failure::Refused(format!("session {session} has locked its running configuration")));
        }
        self.stage = Stage::Edited;
        let mut edited = self.edit_candidate(&edit).await;
        while matches!(&edited, Err(Failure::Refused(cause)) if self.models.learn_from(cause)) {
            edit = self.difference(wanted).await?.0;
            edited = self.edit_candidate(&edit).await;
        }
        edited?;
        // netconfd 2.13 loses the changes of a candidate that it has validated. Its commit makes the same checks.
        if self.client.has("validate") && !self.modules.is_netconfd() {
            self.client.call("validate", "<source><candidate/></source>").await?;
        }
        self.edited = Some(wanted.clone());
        Ok(Changes { lines: edit.lines, warnings })
    }

    async fn edit_candidate(&mut self, edit: &Edit) -> Result<(), Failure> {
        self.client.call("discard-changes", "").await?;
        self.client.call("edit-config", &format!("{CANDIDATE}<config>{}</config>", edit.xml)).await?;
        Ok(())
    }

    /// Commits for a time, and reads back whether the device has kept all of it.
    async fn commit_on_trial(&mut self) -> Result<(), Failure> {
        let Some(wanted) = self.edited.take().filter(|_| self.stage == Stage::Edited) else {
            return Ok(());
        };
        let seconds = (self.timeout.as_secs() + 1).saturating_mul(EXCHANGES_TO_CONFIRM).min(u32::MAX.into());
        self.client
            .call("commit", &format!("<confirmed/><confirm-timeout>{seconds}</confirm-timeout>"))
            .await?;
        self.stage = Stage::Committed;
        match self.difference(&wanted).await?.0.lines.first() {
            Some(line) => Err(Failure::Refused(format!(
                "it has committed the change, and still needs `{}`",
                line.trim()
            ))),
            None => Ok(()),
        }
    }

    /// Ends a change with these operations.
    async fn finish(&mut self, operations: &[&str]) -> Result<(), Failure> {
        if self.stage == Stage::Idle {
            return Ok(());
        }
        for operation in operations {
            self.client.call(operation, "").await?;
        }
        self.stage = Stage::Idle;
        self.client.call("unlock", RUNNING).await?;
        Ok(())
    }
}

impl Session for Device {
    fn describe(&self) -> String {
        let ieee = self.modules.0.keys().filter(|name| name.starts_with("ieee"));
        format!("NETCONF, with {} of IEEE's modules", ieee.count())
    }

    fn arbitrate(&mut self, claim: Claim) -> BoxFuture<'_, Result<Verdict, Failure>> {
        async move { Ok(Verdict { standing: self.claim(claim).await?, highest_id: 0 }) }.boxed()
    }

    fn compare<'a>(&'a mut self, wanted: &'a Bridge) -> BoxFuture<'a, Result<Changes, Failure>> {
        async {
            self.difference(wanted).await.map(|(edit, warnings)| Changes { lines: edit.lines, warnings })
        }
        .boxed()
    }

    fn write<'a>(&'a mut self, wanted: &'a Bridge) -> BoxFuture<'a, Result<Changes, Failure>> {
        self.edit(wanted).boxed()
    }

    fn commit(&mut self) -> BoxFuture<'_, Result<(), Failure>> {
        self.commit_on_trial().boxed()
    }

    fn confirm(&mut self) -> BoxFuture<'_, Result<(), Failure>> {
        self.finish(&["commit"]).boxed()
    }

    fn roll_back(&mut self) -> BoxFuture<'_, Result<(), Failure>> {
        async {
            match self.stage {
                Stage::Committed if !self.client.has("confirmed-commit:1.1") => {
                    Err(Failure::Lost("it takes a commit back only when the session ends".to_owned()))
                }
                Stage::Committed => self.finish(&["cancel-commit", "discard-changes"]).await,
                _ => self.finish(&["discard-changes"]).await,
            }
        }
        .boxed()
    }

    fn status(&mut self) -> BoxFuture<'_, Result<Status, Failure>> {
        const SUBTREES: [Subtree; 3] = [
            (INTERFACES.0, INTERFACES.1, PORT_STATE),
            (INTERFACES.0, INTERFACES_STATE.1, PORT_STATE),
            ("ieee802-dot1ab-lldp", "lldp", ""),
        ];
        async { self.get(None, &SUBTREES).await.map(|data| state::status(&self.node, &data)) }.boxed()
    }

    fn synchronization(&mut self) -> BoxFuture<'_, Result<Synchronization, Failure>> {
        async {
            let module = state::PTP_MODULES.into_iter().find(|module| self.modules.has(module));
            let module = module.ok_or_else(|| {
                Failure::Refused("it announces no module for PTP, so its clock is not known".to_owned())
            })?;
            state::synchronization(&self.get(None, &[(module, "ptp", "")]).await?).map_err(Failure::Refused)
        }
        .boxed()
    }

    fn counters<'a>(&'a mut self, installed: &'a Bridge) -> BoxFuture<'a, Result<Reading, Failure>> {
        async {
            let data = self.get(None, &[INTERFACES, INTERFACES_STATE, BRIDGES]).await?;
            Ok(state::counters(&self.node, installed, &data))
        }
        .boxed()
    }

    /// A server may answer `<close-session>` before the locks are gone, and the next `apply` would find them.
    fn close(mut self: Box<Self>) -> BoxFuture<'static, ()> {
        async move {
            if self.has_lock {
                _ = self.client.call("unlock", CANDIDATE).await;
            }
            _ = self.client.call("close-session", "").await;
        }
        .boxed()
    }
}
