/** Bytes or text that do not fit their format. The message names the cause. */
export class FormatError extends Error {
  override readonly name = 'FormatError';
}
