/** A file that is no capture, is damaged, or passes a limit. The message names the cause. */
export class CaptureError extends Error {
  override readonly name = 'CaptureError';
}
