from player.cli.main import main

raise SystemExit(main())
