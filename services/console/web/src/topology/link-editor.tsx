import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { SitePair, Testbed } from '../api/testbed.ts';
import type { LinkView, PathReport, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-polled.ts';
import { linkTo } from '../shell/route.ts';
import { NumberInput } from '../ui/controls.tsx';
import { formatCount, formatScaled } from '../ui/format.ts';
import { Panel, PlaneChip, Route } from '../ui/parts.tsx';
import { Pending, Refusal } from '../ui/states.tsx';
import { type Box, boxName } from './link-summary.ts';
import { OrderedList } from './ordered-list.tsx';
import { isBusy, type Paths, planeInUse } from './paths.ts';
import { type Patcher, usePatch } from './use-patch.ts';

const INTERVAL_MS = 3000;
const CAPTURE_SECONDS = 10;
const BOXES: readonly Box[] = ['router', 'bridge', 'nat', 'block-udp'];
/** Each with what turns the API's value into the one shown. */
const NUMBERS = [
  ['loss', 'Loss, %', 100],
  ['corrupt', 'Corruption, %', 100],
  ['reorder', 'Reordering, %', 100],
  ['delayMs', 'Delay, ms', 1],
  ['mtu', 'MTU, bytes', 1],
  ['seed', 'Seed', 1],
] as const;

interface LinkEditorProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
  readonly pair: SitePair;
  reread(): Promise<unknown>;
}

type SectionProps = { readonly link: LinkView } & Pick<Patcher<LinkView>, 'apply'>;

/** Without the noise of binary fractions, which would show 7% as 7.000000000000001. */
const tidy = (value: number): number => Number(value.toPrecision(12));

function Direction({
  path,
  planes,
}: {
  readonly path: PathReport | undefined;
  readonly planes: readonly Plane[];
}): VNode | null {
  if (path === undefined) return null;
  const plane = planeInUse(path);
  return (
    <div>
      <p class="row">
        <Route from={path.from} to={path.to} />
        {plane ? <PlaneChip planes={planes} name={plane} /> : <span class="chip bad">{path.reason}</span>}
        {plane !== path.plane && <span class="hint">in place of {path.plane}</span>}
      </p>
      <p class="hint">
        {formatCount(path.delivered)} delivered · {formatCount(path.dropped)} dropped
        {isBusy(path) && ` · ${formatScaled(path.bitsPerSecond, 'bit/s')}`}
      </p>
    </div>
  );
}

function Faults({ link, apply }: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Faults</h3>
      <div class="form-row">
        {NUMBERS.map(([key, label, scale]) => (
          <NumberInput
            key={key}
            label={label}
            value={tidy(link[key] * scale)}
            onChange={(value) => apply({ [key]: value === undefined ? null : tidy(value / scale) })}
          />
        ))}
      </div>
    </section>
  );
}

function Boxes({ link, apply }: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Boxes on the way</h3>
      <p class="hint clipped">
        {link.via.length === 0 ? 'None.' : `In order, starting from ${link.between[0]}.`}
      </p>
      <OrderedList
        noun="box"
        items={link.via}
        addable={BOXES}
        nameOf={boxName}
        show={(box) => <span class="chip warn">{boxName(box)}</span>}
        onChange={(via) => apply({ via })}
      />
    </section>
  );
}

export function LinkEditor({ testbed, paths, pair: { from, to }, reread }: LinkEditorProps): VNode {
  const path = apiPath('links', from, to);
  const { value: link, error: failure, refresh } = usePolled<LinkView>(path, INTERVAL_MS);
  const { progress, error, apply } = usePatch<LinkView>(path, () => Promise.all([refresh(), reread()]));
  return (
    <Panel title="Link" tools={<output class="hint">{progress}</output>}>
      <Refusal error={error} />
      <div class="editor">
        <section>
          <Direction path={paths.between(from, to)} planes={testbed.planes} />
          <Direction path={paths.between(to, from)} planes={testbed.planes} />
        </section>
        {link ? (
          <>
            <Faults link={link} apply={apply} />
            <Boxes link={link} apply={apply} />
          </>
        ) : (
          <Pending what="the link" error={failure} />
        )}
        <p class="row">
          <a class="button" href={linkTo('journey', { from, to })}>
            Trace a packet
          </a>
          <a class="button" href={`${path}/capture?seconds=${CAPTURE_SECONDS}`} download="link.pcap">
            Capture {CAPTURE_SECONDS} s
          </a>
        </p>
      </div>
    </Panel>
  );
}
