#!/usr/bin/env node
// The `rpc-pass` command. A clone runs its source, and the package what was compiled from that.
import { existsSync } from 'node:fs'

const folder = existsSync(new URL('main.ts', import.meta.url)) ? 'lib' : 'dist'
await import(new URL(`../../../${folder}/cli/run.mjs`, import.meta.url).href)
