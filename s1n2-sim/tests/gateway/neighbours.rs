//! What eNBs tell each other through their MME (TS 36.413 8.15, 8.16).

use oxirush_s1ap::s1ap::*;
use oxirush_s1ap::{Error, build_s1ap, helpers};
use s1n2_sim::ran::{Command, EnbKind};
use s1n2_sim::scenario::{Outcome, same};
use s1n2_sim::world::{Hop, Message};

use crate::lab::{Inside, run};

/// A request from eNB 1 for the X2 address of another, as the eNB sends it and as its MME passes it on.
fn request(target: u32) -> Result<[Vec<u8>; 2], Error> {
    let plmn = helpers::plmn("001", "01")?;
    let (id, area) = (|id| helpers::global_enb_id(plmn, EnbKind::Macro, id), helpers::tai(plmn, [0, 1]));
    let transfer = SONConfigurationTransfer::new(
        TargeteNBID::new(id(target)?, area.clone(), None),
        SourceeNBID::new(id(1)?, area, None),
        SONInformation::sONInformationRequest(SONInformationRequest::x2TNL_Configuration_Info),
        None,
    );
    let sent = build_s1ap!(
        InitiatingMessage,
        eNBConfigurationTransfer,
        ENBConfigurationTransfer,
        SONConfigurationTransferECT(transfer.clone())
    )?;
    let passed = build_s1ap!(
        InitiatingMessage,
        MMEConfigurationTransfer,
        MMEConfigurationTransfer,
        SONConfigurationTransferMCT(transfer)
    )?;
    Ok([sent.encode()?, passed.encode()?])
}

#[test]
fn enb_configuration_transfer_reaches_its_target_and_no_other() -> Outcome {
    run(|s| {
        let (source, _, target) = (s.enb()?, s.enb()?, s.enb_with(|enb| enb.id = 30)?);
        let tap = s.tap();
        for (id, known) in [(30, true), (31, false)] {
            let [pdu, octets] = request(id).map_err(|error| error.to_string())?;
            s.ran(Command::SendS1ap { enb: source, stream: 0, pdu })?;
            s.stage.settle();
            let passed: Vec<_> = tap.take().into_iter().filter(|it| it.hop != Hop::FromEnb(source)).collect();
            let expected = known.then_some(Message { hop: Hop::ToEnb(target), stream: 0, octets });
            same("what the gateway sent", passed, expected.into_iter().collect())?;
        }
        Ok(())
    })
}
