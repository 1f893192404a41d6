import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SitePair, Testbed } from '../api/testbed.ts';
import type { FlowRequestBody } from '../api/types.ts';
import { NumberInput, type Options, Select, submitting } from '../ui/controls.tsx';
import { type PacketRoute, RouteFields } from '../ui/route-fields.tsx';

const SIZES: Options<FlowRequestBody['sizes']> = [
  ['imix', 'IMIX'],
  [64, '64 B'],
  [512, '512 B'],
  [1400, '1,400 B'],
  [8000, '8,000 B'],
];
const PROTOCOLS = [
  ['udp', 'UDP'],
  ['tcp', 'TCP'],
] as const;

type Picked = Partial<FlowRequestBody & PacketRoute>;

interface FlowFormProps {
  readonly testbed: Testbed;
  /** Where the form points, until the user picks other sites. */
  readonly pair: SitePair;
  onStart(request: FlowRequestBody): void;
}

export function FlowForm({ testbed, pair, onStart }: FlowFormProps): VNode {
  const [picked, setPicked] = useState<Picked>({
    protocol: 'udp',
    sizes: 'imix',
    rate: 1000,
    flows: 8,
    duration: 60,
  });
  const change = (changes: Picked): void => setPicked({ ...picked, ...changes });
  const request = { ...pair, ...picked };

  return (
    <form
      class="form-row padded"
      aria-label="New flow"
      onSubmit={submitting(() => onStart({ ...request, rate: request.rate ?? 'max' }))}
    >
      <RouteFields testbed={testbed} route={request} onChange={change} />
      <Select
        label="Protocol"
        options={PROTOCOLS}
        value={request.protocol}
        onChange={(protocol) => change({ protocol })}
      />
      <Select label="Payload" options={SIZES} value={request.sizes} onChange={(sizes) => change({ sizes })} />
      <NumberInput
        label="Packets/s"
        unit="packetRate"
        placeholder="max"
        value={request.rate === 'max' ? undefined : request.rate}
        onChange={(rate) => change({ rate })}
      />
      <NumberInput label="Port pairs" value={request.flows} onChange={(flows) => change({ flows })} />
      <NumberInput
        label="Seconds"
        unit="seconds"
        value={request.duration}
        onChange={(duration) => change({ duration })}
      />
      <button type="submit" class="primary">
        Start traffic
      </button>
    </form>
  );
}
