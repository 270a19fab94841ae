//! Short messages are not served, and a phone that sends one is told so (TS 24.011).

use super::Call;
use crate::Failure;
use crate::wire::eps::emm;

const CP_DATA: u8 = 0x01;
const CP_ACK: u8 = 0x04;
const RP_ERROR: u8 = 0x05;
/// RP cause: requested facility not implemented.
const NOT_IMPLEMENTED: u8 = 69;

impl Call<'_> {
    /// The transfer is acknowledged and the message refused, so that the phone does not send it again.
    pub(super) fn refuse_sms(&mut self, message: &[u8]) {
        let [transaction, CP_DATA, _, _, reference, ..] = *message else { return };
        // The top bit says which side began the transaction.
        let ours = transaction ^ 0x80;
        self.tell(emm::sms(vec![ours, CP_ACK]));
        self.tell(emm::sms(vec![ours, CP_DATA, 4, RP_ERROR, reference, 1, NOT_IMPLEMENTED]));
        self.report("sms", self.gw.now, Some(Failure::new("no_sms", "SMS is not served")));
    }
}
