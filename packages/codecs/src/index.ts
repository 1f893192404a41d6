export { FormatError } from './error.ts';
export { AlgorithmId, encodeSigned, type SigningKey, verifySigned } from './lisp-control/authentication.ts';
export { type ControlMessage, decodeControl, encodeControl } from './lisp-control/message.ts';
export {
  type Address,
  formatAddress,
  formatPrefix,
  type Prefix,
  parseAddress,
  parsePrefix,
} from './net/address.ts';
export { IpLayout } from './net/ip-layout.ts';
export * as geneve from './tunnels/geneve/wire.ts';
export { type GteListener, GteReader } from './tunnels/gue/gte-reader.ts';
export * as gue from './tunnels/gue/wire.ts';
export * as lisp from './tunnels/lisp/wire.ts';
export * as vxlan from './tunnels/vxlan/wire.ts';
