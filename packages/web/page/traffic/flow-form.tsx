import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import type { FlowRequestBody } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { type Options, Select, submitting } from '../ui/controls.tsx';
import { NumberInput } from '../ui/inputs.tsx';
import { Refusals } from '../ui/refusals.tsx';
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

type Shape = Omit<FlowRequestBody, keyof PacketRoute>;

export function FlowForm({
  testbed,
  route,
}: {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
}): VNode {
  const action = useAction();
  const [shape, setShape] = useState<Shape>({
    protocol: 'udp',
    sizes: 'imix',
    rate: 1000,
    flows: 8,
    duration: 60,
  });
  const change = (changes: Shape): void => setShape({ ...shape, ...changes });
  const start = (): unknown => action.run(() => api.post(apiPath('flows'), { ...route, ...shape }));

  return (
    <Refusals of={action}>
      <form class="form-row padded" aria-label="New flow" onSubmit={submitting(start)}>
        <RouteFields testbed={testbed} route={route} />
        <Select
          label="Protocol"
          name="protocol"
          options={PROTOCOLS}
          value={shape.protocol}
          onChange={(protocol) => change({ protocol })}
        />
        <Select
          label="Payload"
          name="sizes"
          options={SIZES}
          value={shape.sizes}
          onChange={(sizes) => change({ sizes })}
        />
        <NumberInput
          label="Packets/s"
          name="rate"
          unit="packetRate"
          placeholder="max"
          value={shape.rate === 'max' ? undefined : shape.rate}
          onChange={(rate) => change({ rate: rate ?? 'max' })}
        />
        <NumberInput
          label="Port pairs"
          name="flows"
          placeholder="default"
          value={shape.flows}
          onChange={(flows) => change({ flows })}
        />
        <NumberInput
          label="Seconds"
          name="duration"
          unit="seconds"
          placeholder="default"
          value={shape.duration}
          onChange={(duration) => change({ duration })}
        />
        <button type="submit" class="primary" aria-busy={action.isBusy}>
          Start traffic
        </button>
      </form>
    </Refusals>
  );
}
