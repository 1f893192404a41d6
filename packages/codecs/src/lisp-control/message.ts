import { FormatError } from '../error.ts';
import { type FieldObserver, Reader, Writer } from './cursor.ts';
import { type Ecm, encodeEcm, readEcm } from './ecm.ts';
import { LISP_CONTROL_PORT, TYPE_SHIFT, TypeCode } from './header.ts';
import {
  type MapNotify,
  type MapNotifyAck,
  type MapRegister,
  type Received,
  readMapRegister,
  readSignedBody,
} from './map-register.ts';
import { type MapReply, readMapReply, writeMapReply } from './map-reply.ts';
import { type MapRequest, readMapRequest, writeMapRequest } from './map-request.ts';

export type ControlMessage =
  MapRequest | MapReply | Received<MapRegister> | Received<MapNotify> | Received<MapNotifyAck> | Ecm;

/** Decodes a UDP payload, ignoring reserved bits and bytes past the message. Throws only FormatError. */
export function decodeControl(bytes: Uint8Array, onField?: FieldObserver): ControlMessage {
  const reader = new Reader(bytes, onField);
  const word = reader.u32('the message header');
  switch (word >>> TYPE_SHIFT) {
    case TypeCode['map-request']:
      return readMapRequest(reader, word);
    case TypeCode['map-reply']:
      return readMapReply(reader, word);
    case TypeCode['map-register']:
      return readMapRegister(reader, word);
    case TypeCode['map-notify']:
      return { type: 'map-notify', ...readSignedBody(reader, word) };
    case TypeCode['map-notify-ack']:
      return { type: 'map-notify-ack', ...readSignedBody(reader, word) };
    case TypeCode.ecm:
      return readEcm(reader, word);
    default:
      throw new FormatError(`LISP control message type ${word >>> TYPE_SHIFT} is not supported`);
  }
}

/** Encodes the messages that carry no authentication; `encodeSigned` does the rest. */
export function encodeControl(message: MapRequest | MapReply | Ecm): Uint8Array {
  if (message.type === 'ecm') return encodeEcm(message);
  const writer = new Writer();
  if (message.type === 'map-request') writeMapRequest(writer, message);
  else writeMapReply(writer, message);
  return writer.finish();
}

/** A Map-Request inside an ECM, as a Map-Resolver expects it. The answer will come to `replyPort`. */
export function encodeEncapsulatedRequest(request: MapRequest, replyPort = LISP_CONTROL_PORT): Uint8Array {
  // The inner header runs from EID to EID. It cannot hold a MAC, and then has unspecified addresses.
  const wanted = request.records[0]?.eid.address;
  const destination = wanted?.length === 4 || wanted?.length === 16 ? wanted : new Uint8Array(4);
  const sender = [request.sourceEid, ...request.itrRlocs].find(
    (it) => it?.address.length === destination.length,
  );
  return encodeEcm({
    type: 'ecm',
    source: sender?.address ?? new Uint8Array(destination.length),
    destination,
    sourcePort: replyPort,
    destinationPort: LISP_CONTROL_PORT,
    payload: encodeControl(request),
  });
}
