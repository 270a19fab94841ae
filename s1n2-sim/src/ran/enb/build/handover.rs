//! The messages of a handover (TS 36.413 9.1.5).

use super::*;
use crate::ran::Handover;

/// The container for the target, which proposes to forward the downlink of every bearer.
pub(in crate::ran::enb) fn source_container(
    source: &EnbConfig,
    target: &EnbConfig,
    erabs: &[Erab],
    rrc: Vec<u8>,
) -> Result<Vec<u8>, Error> {
    let erabs = list(erabs, |erab| {
        let item =
            ERABInformationListItem::new(id(erab.ebi), Some(DLForwarding::dL_Forwarding_proposed), None);
        build_s1ap_ie!(IGNORE E_RABInformationListItem(item))
    })?;
    let size = CellType::new(CellSize::small, None);
    let visit = LastVisitedEUTRANCellInformation::new(cell(source)?, size, TimeUEStayedInCell(1), None);
    let container = SourceeNBToTargeteNBTransparentContainer::new(
        rrc.into(),
        Some(ERABInformationList(erabs)),
        cell(target)?,
        None,
        UEHistoryInformation(vec![LastVisitedCellItem::e_UTRAN_Cell(visit)]),
        None,
    );
    Ok(encode_open_type(&container)?.into_vec())
}

pub(in crate::ran::enb) fn handover_required(
    ids: Ids,
    target: &EnbConfig,
    kind: Handover,
    container: Vec<u8>,
) -> Built {
    let pdu = associated!(
        ids,
        InitiatingMessage,
        HandoverPreparation,
        HandoverRequired,
        HandoverType(HandoverType::intralte),
        Cause(radio(CauseRadioNetwork::handover_desirable_for_radio_reason)),
        TargetID(TargetID::targeteNB_ID(TargeteNBID::new(global_id(target)?, tai(target), None))),
        Source_ToTarget_TransparentContainer(container),
    )?;
    let available = DirectForwardingPathAvailability::directPathAvailable;
    let direct = (kind == Handover::S1Direct)
        .then(|| build_s1ap_ie!(HandoverRequired, Direct_Forwarding_Path_Availability(available)));
    insert(pdu, 5, direct)
}

/// Each admitted E-RAB comes with the end of its forwarding tunnel.
pub(in crate::ran::enb) fn handover_acknowledge(
    ids: Ids,
    admitted: &[(Erab, Endpoint)],
    refused: &[Refused],
    rrc: Vec<u8>,
) -> Built {
    let admitted = list(admitted, |&(Erab { ebi, downlink, .. }, forwarded)| {
        let (at, by) = (Some(address(forwarded)), Some(teid(forwarded)));
        let item =
            ERABAdmittedItem::new(id(ebi), address(downlink), teid(downlink), at, by, None, None, None);
        build_s1ap_ie!(IGNORE E_RABAdmittedItem(item))
    })?;
    let refused = list(refused, |&(ebi, cause)| {
        let item = ERABFailedToSetupItemHOReqAck::new(id(ebi), radio(cause), None);
        build_s1ap_ie!(IGNORE E_RABFailedtoSetupItemHOReqAck(item))
    })?;
    let container =
        encode_open_type(&TargeteNBToSourceeNBTransparentContainer::new(rrc.into(), None))?.into_vec();
    let pdu = associated!(
        ids,
        SuccessfulOutcome,
        HandoverResourceAllocation,
        HandoverRequestAcknowledge,
        E_RABAdmittedList(admitted),
        Target_ToSource_TransparentContainer(container),
    )?;
    let refused = (!refused.is_empty())
        .then(|| build_s1ap_ie!(HandoverRequestAcknowledge, E_RABFailedToSetupListHOReqAck(refused)));
    insert(pdu, 3, refused)
}

pub(in crate::ran::enb) fn handover_failure(mme_id: u32) -> Built {
    build_s1ap!(
        UnsuccessfulOutcome,
        HandoverResourceAllocation,
        HandoverFailure,
        MME_UE_S1AP_ID(mme_id),
        Cause(radio(CauseRadioNetwork::no_radio_resources_available_in_target_cell)),
    )
}

/// PDCP counts that depend only on the bearer, so that the target can tell whether they were changed.
pub(in crate::ran::enb) fn bearer_status(ebi: u8) -> BearersSubjectToStatusTransferItem<'static> {
    let count = |number: u16| COUNTvalue::new(PDCPSN(number + u16::from(ebi)), HFN(ebi.into()), None);
    BearersSubjectToStatusTransferItem::new(id(ebi), count(100), count(200), None, None)
}

pub(in crate::ran::enb) fn status_transfer(ids: Ids, erabs: &[Erab]) -> Built {
    let bearers = list(erabs, |erab| {
        let item = bearer_status(erab.ebi);
        build_s1ap_ie!(IGNORE Bearers_SubjectToStatusTransfer_Item(item))
    })?;
    let container =
        ENBStatusTransferTransparentContainer::new(BearersSubjectToStatusTransferList(bearers), None);
    associated!(
        ids,
        InitiatingMessage,
        eNBStatusTransfer,
        ENBStatusTransfer,
        eNB_StatusTransfer_TransparentContainer(container)
    )
}

pub(in crate::ran::enb) fn handover_notify(config: &EnbConfig, ids: Ids) -> Built {
    associated!(
        ids,
        InitiatingMessage,
        HandoverNotification,
        HandoverNotify,
        EUTRAN_CGI(cell(config)?),
        TAI(tai(config))
    )
}

pub(in crate::ran::enb) fn handover_cancel(ids: Ids, cause: CauseRadioNetwork) -> Built {
    associated!(ids, InitiatingMessage, HandoverCancel, HandoverCancel, Cause(radio(cause)))
}

pub(in crate::ran::enb) fn path_switch_request(
    config: &EnbConfig,
    enb_id: u32,
    mme_id: u32,
    erabs: &[Erab],
    [eea, eia]: [u8; 2],
) -> Built {
    let erabs = list(erabs, |&Erab { ebi, downlink, .. }| {
        let item = ERABToBeSwitchedDLItem::new(id(ebi), address(downlink), teid(downlink), None);
        build_s1ap_ie!(REJECT E_RABToBeSwitchedDLItem(item))
    })?;
    let bits = |octet| BitString::from([octet, 0]);
    let algorithms = UESecurityCapabilities::new(
        EncryptionAlgorithms(bits(eea)),
        IntegrityProtectionAlgorithms(bits(eia)),
        None,
    );
    build_s1ap!(
        InitiatingMessage,
        PathSwitchRequest,
        PathSwitchRequest,
        eNB_UE_S1AP_ID(enb_id),
        E_RABToBeSwitchedDLList(erabs),
        SourceMME_UE_S1AP_ID(mme_id),
        EUTRAN_CGI(cell(config)?),
        TAI(tai(config)),
        UESecurityCapabilities(algorithms),
    )
}
