#!/usr/bin/env node
// The build puts `dispatch.ts` and all that it imports into a few files, which load much sooner than hundreds.
await import(new URL('./dispatch.bundle.js', import.meta.url).href);
export {};
