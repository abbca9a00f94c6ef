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
  // Without these two, `next dev` writes a file into the tree.
  agentRules: false,
  experimental: { agentUpgrade: false },
}

export default config
