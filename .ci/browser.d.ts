// Browser APIs that TypeScript's DOM library leaves out.

declare const sampleRate: number;
declare const currentTime: number;
declare class AudioWorkletProcessor {
  readonly port: MessagePort;
}
declare function registerProcessor(name: string, processor: typeof AudioWorkletProcessor): void;

interface Navigator {
  readonly audioSession?: { type: string };
}
