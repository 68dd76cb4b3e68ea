/* What the command prints about itself. */
#ifndef CLI_HELP_H
#define CLI_HELP_H

void help_print_usage(void);
void help_print_classes(void);

#endif
