export { FormatError } from './error.ts';
export {
  type Address,
  formatAddress,
  formatPrefix,
  type Prefix,
  parseAddress,
  parsePrefix,
} from './net/address.ts';
export { IpLayout } from './net/ip-layout.ts';
export { GteReader } from './tunnel/gte-reader.ts';
