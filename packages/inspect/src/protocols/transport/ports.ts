import { udp } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';

/** Every transport keeps its ports where UDP does. */
export function describePorts(fields: Fields): string {
  const source = fields.number('source port', udp.Field.sourcePort, 2);
  return `${source} > ${fields.number('destination port', udp.Field.destinationPort, 2)}`;
}
