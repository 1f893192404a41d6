import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatScaled } from '../ui/format.ts';

interface DropZoneProps {
  readonly file: File | undefined;
  onFile(file: File): void;
}

export function DropZone({ file, onFile }: DropZoneProps): VNode {
  const [isUnderDrag, setIsUnderDrag] = useState(false);
  const take = (files: FileList | null | undefined): void => {
    if (files?.[0]) onFile(files[0]);
  };
  const followDrag = (event: DragEvent): void => {
    event.preventDefault();
    setIsUnderDrag(event.type === 'dragover');
    if (event.type === 'drop') take(event.dataTransfer?.files);
  };

  return (
    <label
      class={isUnderDrag ? 'drop-zone state under-drag' : 'drop-zone state'}
      onDragOver={followDrag}
      onDragLeave={followDrag}
      onDrop={followDrag}
    >
      <input
        class="unseen"
        type="file"
        aria-label="Capture file"
        onChange={(event) => take(event.currentTarget.files)}
      />
      <strong>{file?.name ?? 'Drop a capture here, or choose one'}</strong>
      <span>{file ? formatScaled(file.size, 'B') : 'pcap or pcapng, gzipped or not'}</span>
    </label>
  );
}
