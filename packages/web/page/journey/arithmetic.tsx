import './arithmetic.css';
import type { VNode } from 'preact';
import type { Arithmetic } from '../api/types.ts';
import { hexWord } from '../ui/format.ts';

const TECHNIQUES: Readonly<Record<Arithmetic['technique'], readonly [name: string, idea: string]>> = {
  rco: [
    'Remote Checksum Offload',
    'Take the headers away from a sum that is already known, and the inner sum is left.',
  ],
  lco: [
    'Local Checksum Offload',
    'Once its checksum is written, the inner packet adds up to a value that is known now.',
  ],
  'zero-pass': ['zero-pass', 'The bytes were added up as they arrived, so only the IP header is read again.'],
};

const SIGNS: Readonly<Record<Arithmetic['lines'][number]['operation'], string>> = {
  start: '',
  plus: '+',
  minus: '−',
  swap: '⇄',
  total: '=',
  complement: '~',
};

export function WorkedSum({ arithmetic: { technique, lines } }: { readonly arithmetic: Arithmetic }): VNode {
  const [name, idea] = TECHNIQUES[technique];
  return (
    <section class="arithmetic" aria-label="The arithmetic">
      <h3 class="eyebrow">The arithmetic of {name}</h3>
      <p>
        {idea}{' '}
        <span class="hint">
          Sums are of 16-bit words, with the carry added back in, so 0xffff counts as zero. ~ flips every bit.
        </span>
      </p>
      <table>
        <tbody>
          {lines.map(({ operation, value, label }, index) => (
            <tr key={index} class={operation}>
              <td>{SIGNS[operation]}</td>
              <td>{hexWord(value)}</td>
              <td>{label}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
