// The LISP control messages of RFC 9301 and RFC 9437. Functions here throw only FormatError.

export {
  AlgorithmId,
  encodeSigned,
  isSupportedAuthentication,
  type SigningKey,
  verifySigned,
} from './authentication.ts';
export type { Ecm } from './ecm.ts';
export { LISP_CONTROL_PORT, type XtrIdentity } from './header.ts';
export type { Eid, Rloc } from './lcaf.ts';
export type { MapNotify, MapNotifyAck, MapRegister, Received } from './map-register.ts';
export type { MapReply } from './map-reply.ts';
export type { MapRequest, RequestRecord } from './map-request.ts';
export { type ControlMessage, decodeControl, encodeControl, encodeEncapsulatedRequest } from './message.ts';
export {
  Action,
  decodeRecord,
  type EidPrefix,
  encodeRecord,
  type Locator,
  type MappingRecord,
} from './record.ts';
