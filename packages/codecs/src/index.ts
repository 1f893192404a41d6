export { FormatError } from './error.ts';
export {
  type Address,
  formatAddress,
  formatPrefix,
  type Prefix,
  parseAddress,
  parsePrefix,
} from './net/address.ts';
