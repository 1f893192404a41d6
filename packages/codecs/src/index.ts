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
export * as geneve from './tunnel/geneve.ts';
export { type GteListener, GteReader } from './tunnel/gte-reader.ts';
export * as gue from './tunnel/gue.ts';
export * as lisp from './tunnel/lisp.ts';
export * as vxlan from './tunnel/vxlan.ts';
