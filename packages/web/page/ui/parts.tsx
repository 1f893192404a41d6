// Small pieces that display something.

import type { ComponentChildren, VNode } from 'preact';
import type { Plane } from '../api/types.ts';
import { planeColor, tone } from './colors.ts';
import { formatCount } from './format.ts';

interface PanelProps {
  readonly title: string;
  readonly hint?: ComponentChildren;
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Panel({ title, hint, tools, children }: PanelProps): VNode {
  return (
    <section class="panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {hint && <span class="hint">{hint}</span>}
        {tools && <div class="row panel-tools">{tools}</div>}
      </header>
      {children}
    </section>
  );
}

/** A site's name is its user's text: of any length, and perhaps written from right to left. */
export function SiteName({ name }: { readonly name: string }): VNode {
  return (
    <bdi class="site-name clipped" title={name}>
      {name}
    </bdi>
  );
}

export function Route({ from, to }: { readonly from: string; readonly to?: string | undefined }): VNode {
  return (
    <span>
      <SiteName name={from} /> → {to === undefined ? 'by address' : <SiteName name={to} />}
    </span>
  );
}

interface PlaneChipProps {
  readonly planes: readonly Plane[];
  readonly name: string;
}

export function PlaneChip({ planes, name }: PlaneChipProps): VNode {
  return (
    <span
      class="chip"
      style={tone(planeColor(planes, name))}
      title={planes.find((plane) => plane.name === name)?.title}
    >
      {name}
    </span>
  );
}

export function Swatch({ color }: { readonly color: string }): VNode {
  return <span class="swatch" style={tone(color)} />;
}

interface BarProps {
  readonly parts: readonly { readonly value: number; readonly color: string }[];
  /** The value that fills the bar. */
  readonly full: number;
}

/** A part that is not zero always shows. */
export function Bar({ parts, full }: BarProps): VNode {
  return (
    <span class="bar">
      {parts.map(
        ({ value, color }) =>
          value > 0 && (
            <span key={color} style={{ ...tone(color), width: `max(2px, ${(100 * value) / full}%)` }} />
          ),
      )}
    </span>
  );
}

/** What the console says must be known to read a result rightly. Each sentence is shown once. */
export function Caveats({ notices }: { readonly notices: readonly string[] }): VNode {
  return (
    <>
      {[...new Set(notices)].map((text) => (
        <p key={text} class="notice warn" role="note">
          <Advice text={text} />
        </p>
      ))}
    </>
  );
}

/** A sentence whose commands are in double quotes or backticks. */
export function Advice({ text }: { readonly text: string }): VNode {
  return (
    <>{text.split(/["`]/).map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>
  );
}

/** Counts of packets that did not arrive, by reason. */
export function ReasonCounts({ counts }: { readonly counts: Readonly<Record<string, number>> }): VNode {
  const entries = Object.entries(counts);
  if (entries.length === 0) return <span class="muted">none</span>;
  return (
    <span class="row">
      {entries.map(([reason, count]) => (
        <span key={reason} class="chip bad">
          {formatCount(count)} {reason}
        </span>
      ))}
    </span>
  );
}

/** The planes that carried something. */
export function PlaneChips({
  planes,
  counts,
}: {
  readonly planes: readonly Plane[];
  readonly counts: Readonly<Record<string, number>>;
}): VNode {
  return (
    <span class="row">
      {Object.keys(counts).map((name) => (
        <PlaneChip key={name} planes={planes} name={name} />
      ))}
    </span>
  );
}
