type Value = number | string;

/** One way in which a packet arrived otherwise than it left. Equal ones are often the same object. */
export type Change =
  /** `completed` is a checksum that was left to offload, and has been finished. */
  | {
      readonly kind: 'field' | 'completed';
      readonly layer: string;
      readonly field: string;
      readonly from: Value;
      readonly to: Value;
    }
  /** `offset` is that of the first byte that differs, from the start of the sent payload. In a header it is negative. */
  | { readonly kind: 'payload'; readonly offset: number; readonly bytes: number }
  | { readonly kind: 'wrapped' | 'unwrapped'; readonly layer: string }
  | {
      readonly kind: 'bad-checksum' | 'malformed';
      readonly layer: string;
      readonly when: 'sent' | 'received' | 'both';
    }
  /** Only so many bytes of the payload are in RECEIVED. */
  | { readonly kind: 'partial'; readonly bytes: number; readonly of: number }
  | { readonly kind: 'cut' | 'merged' | 'fragmented' | 'reassembled' | 'duplicated' };

const PLAIN = {
  cut: 'cut into smaller packets',
  merged: 'merged with others',
  fragmented: 'fragmented',
  reassembled: 'reassembled from fragments',
  duplicated: 'arrived more than once',
} as const;
const WHEN = { sent: 'in SENT only', received: 'on arrival', both: 'already when sent' } as const;

/** A change as a phrase. Unless `isUniform`, its values are given as an example. */
export function changeText(change: Change, isUniform = true): string {
  const such = isUniform ? '' : ', such as';
  switch (change.kind) {
    case 'field': {
      const [from, to] = [change.from, change.to].map((value) =>
        change.field === 'checksum'
          ? `0x${value.toString(16).padStart(4, '0')}`
          : value === ''
            ? 'none'
            : value,
      );
      return `${change.layer} ${change.field} changed${such} from ${from} to ${to}`;
    }
    case 'completed':
      return `${change.layer} checksum completed`;
    case 'payload':
      return `payload changed${such} in ${change.bytes === 1 ? 'the byte at' : `${change.bytes} bytes from`} offset ${change.offset}`;
    case 'wrapped':
      return `wrapped in ${change.layer}`;
    case 'unwrapped':
      return `taken out of ${change.layer}`;
    case 'bad-checksum':
      return `${change.layer} checksum bad ${WHEN[change.when]}`;
    case 'malformed':
      return `${change.layer} malformed ${WHEN[change.when]}`;
    case 'partial':
      return `arrived in part${such || ':'} ${change.bytes} of ${change.of} bytes of payload`;
    default:
      return PLAIN[change.kind];
  }
}
