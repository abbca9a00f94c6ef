import type { NextConfig } from 'next'
import { securityHeaders } from './lib/server/security-headers'

const config: NextConfig = {
  poweredByHeader: false,
  serverExternalPackages: ['ioredis', 'prom-client', 'undici', 'ws'],
  headers: async () => [
    {
      source: '/:path*',
      headers: Object.entries(securityHeaders).map(([key, value]) => ({ key, value })),
    },
  ],
  // Without this and `agentUpgrade`, `next dev` writes a file into the tree.
  agentRules: false,
  experimental: {
    agentUpgrade: false,
    // A few whole chunks compress better than many small ones. An app with many pages may prefer
    // the defaults, which share more between them.
    turbopackMinifyBeforeChunking: false,
    turbopackChunking: { minChunkSize: 300_000, maxMergeChunkSize: 1_000_000 },
  },
}

export default config
