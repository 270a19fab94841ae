//! Which SQN a challenge carries.

use oxirush_security::milenage::Sqn;

use super::config::ClientId;

/// The only SQN that libosmocore's client accepts.
const FIXED: u64 = 42;
/// One step of SEQ, above the five bits of IND (TS 33.102 C.3.2).
const STEP: u64 = 32;

/// Named counters that outlast the process. An error is its cause in words.
pub trait Counters: Clone + Send + Sync + 'static {
    /// The value of a counter, if it has ever been written.
    fn get(&self, name: &str) -> impl Future<Output = Result<Option<u64>, String>> + Send;

    /// Atomically and durably replaces a counter with what `next` makes of it, and returns that.
    /// `None` from `next` leaves the counter as it is.
    fn update(
        &self,
        name: &str,
        next: impl Fn(Option<u64>) -> Option<u64> + Send + Sync + 'static,
    ) -> impl Future<Output = Result<Option<u64>, String>> + Send;
}

/// A connection's request for the SQN of its next challenge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SqnRequest {
    pub(super) client: ClientId,
    /// The client's `sqn` setting.
    pub(super) configured: Option<u64>,
    /// SQN_MS, from a Sync Request whose MAC is right.
    pub(super) reported: Option<u64>,
}

impl SqnRequest {
    pub(super) async fn issue(self, counters: &impl Counters) -> Result<Sqn, String> {
        let name = format!("oap:{}", self.client);
        let counting = self.configured.or(self.reported).is_some() || counters.get(&name).await?.is_some();
        let sqn =
            if counting { counters.update(&name, move |last| self.next(last)).await? } else { Some(FIXED) };
        sqn.and_then(|sqn| Sqn::try_from(sqn).ok()).ok_or_else(|| "the SQN would not fit in 48 bits".into())
    }

    fn next(self, stored: Option<u64>) -> Option<u64> {
        let last = self.reported.or(stored.max(self.configured))?;
        last.checked_add(STEP).filter(|&next| next <= Sqn::MAX)
    }
}
